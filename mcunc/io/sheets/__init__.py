"""A laboratory's budget table as a scenario."""
