"""A station's own data: exclusions, quality tests and the filling of gaps."""
