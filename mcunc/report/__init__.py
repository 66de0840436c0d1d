"""The results that users hold, with their tables, sentences, figures and Datasets."""
