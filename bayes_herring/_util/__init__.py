"""Errors, files, progress bars and options: what every layer of the package may use."""
