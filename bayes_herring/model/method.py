"""Assessment methods that are not PyMC models."""

from typing import TYPE_CHECKING

import xarray as xr

from bayes_herring.model.core.component import Component
from bayes_herring.stock import Stock

if TYPE_CHECKING:
    from bayes_herring.model.spec import Spec


class Method(Component):
    """A classical method. A model that names one uses it in place of its other components."""

    def run(self, stock: Stock, spec: "Spec", seed: int) -> xr.DataTree:
        """Return the estimates, laid out as any other fit's."""
        raise NotImplementedError
