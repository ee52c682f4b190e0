"""Figures, by subject. Each of a fit's figures comes with the table that it draws."""
