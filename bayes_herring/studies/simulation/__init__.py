"""Stocks simulated from a model, to test how well models recover them."""
