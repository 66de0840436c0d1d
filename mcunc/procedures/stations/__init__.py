"""A station's irradiances, with the budgets of its radiometers' classes."""
