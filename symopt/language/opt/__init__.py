"""The .opt language: its text to the syntax tree, and back."""
