"""SISCAH's recruitment."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import NonNegativeInt

from bayes_herring._util.errors import InputError
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.records import Role
from bayes_herring.model.core.state import Biology, RunDynamics, State, Unfished
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.recruitment.base import Recruitment, early_mortality
from bayes_herring.model.recruitment.lognormal import LognormalRecruitment
from bayes_herring.stock import age_groups

_BOUND = 10.0  # on a deviation from the mean, in s.d.


class MeanAndCurve(Recruitment):
    """SISCAH's: lognormal around a mean, and penalised as well for leaving the curve.

    The curve is the median, and a further penalty holds the mean deviation from it near 0. Every
    age of the first year is lognormal around its unfished numbers.

    Parameters
    ----------
    years_at_mean : int
        In this many last years, and in the forecast, recruitment is just the mean.
    faulty_jacobian : bool
        Whether to keep a fault of the published objective, which raises that mean by about a third.
    """

    form: str = "mean_and_curve"
    years_at_mean: NonNegativeInt = 2
    faulty_jacobian: bool = False
    curve_is_median: ClassVar = True
    parameters: ClassVar = {
        "unfished_spawning_biomass": LognormalRecruitment.parameters["unfished_spawning_biomass"],
        "mean_recruits": Parameter("the recruitment that the deviations are from, millions"),
    }

    def populate(self, builder: Builder, biology: Biology, run: RunDynamics) -> State:
        """Add recruits and first-year numbers, and return the population that they give."""
        stock, size = builder.stock, builder.reference_biomass
        lag, end = int(stock.ages[0]), len(stock.years) - self.years_at_mean
        if end <= (first := max(lag, 1)):
            raise InputError(
                f"{stock.name} has {len(stock.years)} years, and with years_at_mean = "
                f"{self.years_at_mean} model '{builder.model_name}' has no recruits to estimate. "
                "Lower it, or give more years."
            )
        b0 = builder.parameter("unfished_spawning_biomass", start=2 * size)
        r0 = builder.deterministic("unfished_recruits", b0 / biology.spawning_per_recruit)
        self.curve.add_parameters(builder)
        # Too many fish is the safer start: known catches can then be taken in full.
        mean = builder.parameter("mean_recruits", start=3 * age_groups.rough_recruits(stock, size))
        builder.deterministic("forecast_recruitment", mean)
        sd, unfished = builder.others.recruitment_sd(), Unfished(r0, b0)
        alive = equations.survivorship(biology.reference_mortality, pt)
        initial = r0 * alive * pt.exp(sd * pm.Normal("initial_deviations", dims="age"))
        rates = builder.others.rough_rates(biology, unfished)
        rough = replace(biology, rates=rates, mortality_is_at_b0=False)
        loss = early_mortality(builder, rough)[1:end]
        annual = self._deviations(builder, sd, loss)
        # The data fix R0, and the recruits that are left to be fished, whatever M may be.
        shifts = {"unfished_spawning_biomass": pt.log(biology.spawning_per_recruit)}
        for name, shift in (shifts | {"mean_recruits": loss.mean()}).items():
            if (level := builder.on_log_scale(name)) is not None:
                builder.reparameterize(level, shift)
        later = mean * pt.exp(pt.concatenate([annual, np.zeros(self.years_at_mean)]))
        recruits = pt.concatenate([initial[:1], later])
        state = run(recruits, initial[1:], unfished)

        expected = self.log_expected(builder, unfished, state)[first - lag :]
        from_curve = pt.log(recruits[first:]) - expected
        years = builder.dim("recruit_year", stock.years[first:end])
        free = builder.deterministic("recruitment_deviation", from_curve[: end - first], years)
        penalty = pm.logp(pm.Normal.dist(0, sd), from_curve).sum() - (free.mean() / sd) ** 2
        pm.Potential("stock_recruit_penalty", penalty)
        builder.note(
            f"The recruits of {stock.years[0] + end} and later, up to the forecast, are assumed to "
            "be the mean, with no error. The average forecast is the model's own, with those."
        )
        return state

    def _deviations(self, builder: Builder, sd: Tensor, loss: Tensor) -> Tensor:
        """Return the log deviations from the mean, given the `loss` before each is fully fished."""
        years = builder.dim("later_year", builder.stock.years[1:][: -self.years_at_mean or None])
        # SISCAH's parameter u, rescaled so that it is nearly the log deviation itself.
        unbounded = builder.declare(pm.Flat("log_recruit_deviations", dims=years), Role.RECRUITS)
        builder.reparameterize(unbounded, loss - loss.mean())
        u = 2 * unbounded / (_BOUND * sd)
        deviations = _BOUND * sd * pt.tanh(u / 2)
        jacobian = -u - 2 * pt.softplus(-u)
        if self.faulty_jacobian:
            jacobian = 4 * pt.softplus(-u)
            builder.note(
                "As in the published SISCAH, a faulty Jacobian raises the mean recruitment, and "
                "with it the forecast. To correct it, set recruitment.faulty_jacobian = false."
            )
        prior = pm.logp(pm.Normal.dist(0, sd), deviations) + jacobian
        pm.Potential("recruit_deviations_prior", prior.sum())
        return deviations
