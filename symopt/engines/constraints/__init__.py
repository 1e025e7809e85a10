"""A problem with constraints, as its methods and the judge see it."""
