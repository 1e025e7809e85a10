"""What is tried, in what order, and which result is kept."""
