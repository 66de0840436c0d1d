"""A sheet's own figures against ours: which rows are results, and whether they agree."""
