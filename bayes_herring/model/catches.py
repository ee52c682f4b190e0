"""The likelihood of the catches."""

from typing import ClassVar

import numpy as np

from bayes_herring.model.builder import Builder, Fitted
from bayes_herring.model.component import Component, Parameter
from bayes_herring.model.lazy import pm, pt
from bayes_herring.model.state import Biology, State


class CatchLikelihood(Component):
    """How a fleet's catches are observed."""

    def observe(self, builder: Builder, biology: Biology, state: State, fleet: str) -> None:
        """Add the fleet's catches to the model."""
        raise NotImplementedError


class LognormalCatch(CatchLikelihood):
    """Catch in weight, lognormal with the model's catch as its median."""

    form: str = "lognormal"
    parameters: ClassVar = {"catch_sd": Parameter("s.d. of log catch, beyond any known error")}

    def observe(self, builder: Builder, biology: Biology, state: State, fleet: str) -> None:
        catch = builder.dead_catch[fleet]
        if missing := builder.stock.years[np.isnan(catch)].tolist():
            builder.notes.append(
                f"The catch of '{fleet}' is missing in {', '.join(map(str, missing))}, so its F "
                "there is estimated from the other data. If it did not fish, give a catch of 0."
            )
        if (years := np.flatnonzero(catch > 0)).size:
            expected, sd = state.catch[fleet][years], builder.parameter("catch_sd", fleet)
            if (known := builder.stock.values("catch_sd", fleet, fill=0)[years]).any():
                sd = pt.sqrt(sd**2 + known**2)
            builder.observe(
                "catch", fleet, years, pm.LogNormal, pt.log(expected), sd, observed=catch[years]
            )
            builder.fitted.append(Fitted("catch", fleet, years, expected))
