"""Population dynamics: the annual step."""

# Importing a module registers its forms.
from bayes_herring.model.dynamics import amci, base, periods, pulse, seasonal, vpa  # noqa: F401
