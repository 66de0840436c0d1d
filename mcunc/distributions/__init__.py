"""The distributions: their standard forms, and the names and keys that state them."""
