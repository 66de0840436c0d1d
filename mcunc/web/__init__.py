"""`mcunc serve`: a page on this computer. It asks `api` for every figure, and works out none."""
