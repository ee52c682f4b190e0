"""iSCAM's recruitment."""

from typing import ClassVar

from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.records import Role
from bayes_herring.model.core.state import Biology, RunDynamics, State, Unfished
from bayes_herring.model.core.tensors import pm, pt
from bayes_herring.model.recruitment.base import Recruitment, early_mortality, unfished_initial
from bayes_herring.stock import age_groups


class PenalisedRecruitment(Recruitment):
    """iSCAM's: free deviations from a mean, and a penalty for leaving the curve.

    With `sum_to_zero` and `initial_at_first_m`, it is the form that iSCAM has had since 2011.
    With `start_unfished`, the first year has the unfished numbers at every age.
    """

    form: str = "penalised"
    sum_to_zero: bool = False
    initial_at_first_m: bool = False
    start_unfished: bool = False
    parameters: ClassVar = {
        "unfished_recruits": Parameter("R0, millions"),
        "mean_recruits": Parameter("the recruitment that the deviations are from, millions"),
        "initial_recruits": Parameter("the same for the year classes of the first year"),
    }

    def populate(self, builder: Builder, biology: Biology, run: RunDynamics) -> State:
        stock = builder.stock
        guess = age_groups.rough_recruits(stock, builder.reference_biomass)
        r0 = builder.parameter("unfished_recruits", start=guess)
        b0 = builder.deterministic("unfished_spawning_biomass", r0 * biology.spawning_per_recruit)
        self.curve.add_parameters(builder)
        level = builder.parameter("mean_recruits", start=guess)
        normal = pm.ZeroSumNormal if self.sum_to_zero else pm.Normal
        years = builder.dim("later_year", stock.years[1:]) if self.start_unfished else "year"
        annual = normal("log_recruit_departures", sigma=2.0, dims=years)
        builder.declare(annual, Role.RECRUITS)
        loss = early_mortality(builder, biology)[int(self.start_unfished) :]
        builder.reparameterize(annual, loss - loss.mean(), inner=True)
        if (log_level := builder.on_log_scale("mean_recruits")) is not None:
            builder.reparameterize(log_level, loss.mean())
        recruits = level * pt.exp(annual)
        if self.start_unfished:
            recruits = pt.concatenate([r0[None], recruits])
            initial = unfished_initial(biology, r0)
        else:
            ages = builder.dim("initial_age", stock.ages[1:])
            older = normal("log_initial_departures", sigma=2.0, dims=ages)
            first_m = biology.rates.natural_mortality[0]
            mortality = first_m if self.initial_at_first_m else biology.reference_mortality
            alive = equations.survivorship(mortality, pt)[1:]
            initial = builder.parameter("initial_recruits", start=guess) * pt.exp(older) * alive
        unfished = Unfished(r0, b0)
        state = run(recruits, initial, unfished)

        lag, sd = int(stock.ages[0]), builder.others.recruitment_sd()
        expected = self.log_expected(builder, unfished, state) - sd**2 / 2
        deviation = pt.log(recruits[lag:]) - expected
        builder.deterministic(
            "recruitment_deviation", deviation, builder.dim("recruit_year", stock.years[lag:])
        )
        pm.Potential("stock_recruit_penalty", pm.logp(pm.Normal.dist(0, sd), deviation).sum())
        return state
