"""Tools that every other package uses: errors, checks of user input, limits and rounding."""
