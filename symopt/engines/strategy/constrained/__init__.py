"""The attempts at a problem with constraints."""
