"""Read units, and convert the quantities of an equation where their units differ."""
