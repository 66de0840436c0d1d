"""Units, and how the quantities of an equation are converted."""
