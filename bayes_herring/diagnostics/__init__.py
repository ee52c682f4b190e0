"""Residuals and predictive checks."""
