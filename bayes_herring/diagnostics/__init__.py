"""Residuals, predictive checks, cross-validation and prior sensitivity, from a fit's draws."""
