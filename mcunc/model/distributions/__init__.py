"""The probability distributions that a source of uncertainty may have (JCGM 101 6.4)."""
