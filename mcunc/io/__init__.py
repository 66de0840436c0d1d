"""Files in and out: scenarios, budget sheets, station data, and results."""
