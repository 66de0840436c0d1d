"""Studies, which evaluate a scenario many times with changes, and least-squares fits to data."""
