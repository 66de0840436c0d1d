"""The page's server and its scripts."""
