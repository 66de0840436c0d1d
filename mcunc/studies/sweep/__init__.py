"""A scenario over a range of values, and where its linear budget stops holding."""
