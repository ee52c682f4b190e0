"""Dynamics dynamics: the annual step."""

# Importing a module registers its forms.
from bayes_herring.model.dynamics import amci, baranov, base, periods, pulse, seasonal, vpa  # noqa: F401
