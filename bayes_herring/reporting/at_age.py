"""Figures of catches and surveys at age."""

EXHIBITS = ()
