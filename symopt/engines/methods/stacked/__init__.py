"""The default method on many small problems at once, for as long as each is easy."""
