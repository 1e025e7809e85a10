"""What the process may use: sizes and time, memory, stack and threads."""
