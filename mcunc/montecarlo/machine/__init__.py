"""The sampling machine: it turns a System into a program, and draws from it."""
