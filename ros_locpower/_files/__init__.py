"""Reading files as people save them, and saying where one is wrong."""
