"""The intermediate representation: expressions, functions, index sets and the checked problem."""
