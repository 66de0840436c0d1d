"""A row as a term of the budget, in each of the ways that it can be read."""
