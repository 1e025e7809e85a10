"""The search for the starts that a fit leaves out. docs/architecture.md describes it."""
