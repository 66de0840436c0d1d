"""The probability distributions of the sources of uncertainty."""
