"""Who ranges with whom, and when."""
