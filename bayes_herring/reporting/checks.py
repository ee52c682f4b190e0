"""Predictive checks."""

EXHIBITS = ()
