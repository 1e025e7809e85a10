"""Methods for problems with constraints, and their verdict."""
