"""Equations on a series' totals and means, such as an albedo or a performance ratio."""
