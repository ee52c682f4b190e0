"""The commands for managers."""
