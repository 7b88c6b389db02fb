"""What the emulators share. Each follows its vendor's documents, and never our own codec."""
