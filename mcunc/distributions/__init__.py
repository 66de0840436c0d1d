"""The distributions: their standard shapes, and the names and keys that state them."""
