"""The result for a series of measurements, such as a time series, with its tables and plots."""
