"""Figures of the classical methods."""

EXHIBITS = ()
