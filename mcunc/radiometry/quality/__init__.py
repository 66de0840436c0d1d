"""Quality tests of irradiance records, and the filling of their gaps."""
