"""The result objects that mcunc returns, and their conversion to reports, plots and Datasets."""
