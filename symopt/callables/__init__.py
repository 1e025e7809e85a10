"""A problem made of plain Python functions, and the checks on what they return."""
