"""What everything else stands on: errors, field checks, options, limits and rounding."""
