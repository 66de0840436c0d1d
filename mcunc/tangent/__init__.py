"""The tangent model as a control variate: its distribution is exact, and draws give the rest."""
