"""Where the agents are, and how sure that is."""
