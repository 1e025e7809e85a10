"""Search directions, one family a file."""
