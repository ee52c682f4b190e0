"""Bayesian herring stock assessment."""
