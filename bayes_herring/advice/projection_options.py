"""The future that `advise` and `mse` assume: the user's options, and any .pfc file's."""

import warnings
from collections.abc import Mapping
from typing import Any

from bayes_herring._util.errors import AssessmentWarning, InputError, parse
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.summary import Advice


def plan_of(advice: Advice) -> dict[str, Any]:
    """Return what the .pfc file beside a fit's data said, if there was one."""
    return advice.results.record("projection", {})


def scenario_of(advice: Advice, plan: Mapping[str, Any], **options: Any) -> ProjectionSettings:
    """Return the user's scenario. A .pfc file's years of M and weight stand unless it says else."""
    scenario = parse(ProjectionSettings, options, "The options")
    if not advice.has_dynamics:
        if scenario.model_copy(update={"allocation": None}) != ProjectionSettings():
            raise InputError(
                "This method has its own forecast, and no M or ages to project. Leave out the "
                "options for recruitment, mortality and weights."
            )
        return scenario
    open_to = {
        "mortality_years": scenario.mortality in (None, "recent"),
        "weight_years": scenario.weights == "recent",
    }
    first, last = advice.stock.years[[0, -1]]
    for name, is_open in open_to.items():
        if is_open and not getattr(scenario, name) and (window := plan.get(name)):
            if first <= window[0] <= window[1] <= last:
                scenario = scenario.model_copy(update={name: tuple(window)})
            else:
                message = f"The .pfc file's {name} lie outside the fitted years, and are not used."
                warnings.warn(message, AssessmentWarning, stacklevel=3)
    return scenario
