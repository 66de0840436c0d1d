"""What every other package uses: errors, checks of fields, options, limits and rounding."""
