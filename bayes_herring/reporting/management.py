"""Figures for managers."""

EXHIBITS = ()
