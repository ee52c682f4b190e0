"""Defaults that several functions and commands share. It imports nothing, so `--help` is quick."""

LIMIT, UPPER = "0.3 B0", "0.6 B0"  # Canada's limit and upper reference for herring
