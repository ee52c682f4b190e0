"""What a fit records of its model and its parameters."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from bayes_herring._util.errors import InputError, parse
from bayes_herring.model import Prior, Spec
from bayes_herring.model.core.records import Edit
from bayes_herring.model.dynamics.base import Dynamics
from bayes_herring.model.dynamics.vpa import CohortAnalysis
from bayes_herring.model.life_history.weight_at_age import WeightAtAge
from bayes_herring.model.recruitment.base import Recruitment
from bayes_herring.model.recruitment.curves import StockRecruitCurve
from bayes_herring.model.recruitment.deviations import RecruitmentDeviations
from bayes_herring.model.spec import AdviceSpec


class ModelRecord:
    """A fit's model, read part by part.

    A stored fit may have a user's component that is not defined in this process. The whole `spec`
    cannot be had then, but the other parts can, and they are enough for the advice and the report
    unless the missing part is of recruitment.

    Parameters
    ----------
    table : Mapping
        The specification as it was stored.
    future : Mapping
        What the model said of how its processes go on.
    edits : sequence
        The name, kind and text of each change that was made to the model in PyMC.
    """

    def __init__(
        self,
        table: Mapping[str, Any],
        future: Mapping[str, Any],
        edits: Sequence[Sequence[str]] = (),
    ) -> None:
        self._table = table
        self.edits = [Edit(*each) for each in edits]
        self.mortality_has_process: bool = future.get("mortality_has_process", False)
        self.processes: dict[str, str] = future.get("processes", {})  # how each goes on, in words
        self.name: str = table["name"] + " (edited in PyMC)" * bool(edits)
        self.description: str = table.get("description", "")
        self.is_classical: bool = "method" in table
        self.mortality_form: str = table["mortality"]["form"]
        self.spawning_time: float | None = table.get("spawning_time")  # in place of the stock's
        self.data_weights: dict[str, float] = table["data_weights"]
        self.advice = AdviceSpec(**table["advice"])
        self.growth = WeightAtAge(**table["growth"])

    def check_rebuildable(self) -> None:
        """Refuse a model that its specification does not describe, because it was edited."""
        if self.edits:
            raise InputError(
                f"The model '{self._table['name']}' was edited in PyMC "
                f"({', '.join(each.name for each in self.edits[:5])}"
                f"{', ...' * (len(self.edits) > 5)}), so it cannot be rebuilt, as this needs. "
                "Make the change with `priors` or with a component (bayes_herring.components), "
                "and use assess."
            )

    @property
    def spec(self) -> Spec:
        """The whole specification, from which the model can be built again."""
        self.check_rebuildable()
        return self.spec_before_edits

    @cached_property
    def spec_before_edits(self) -> Spec:
        """The specification that the model was built from."""
        try:
            return parse(Spec, self._table, "The fit's model")
        except InputError as error:
            raise InputError(f"{error} If it is your own, define its class first.") from None

    @cached_property
    def dynamics(self) -> Dynamics:
        """The form of the dynamics."""
        return CohortAnalysis() if self.is_classical else Dynamics.choose(self._table["population"])

    @cached_property
    def curve(self) -> StockRecruitCurve:
        """The stock-recruit curve, of a fit that has a steepness."""
        return _part(StockRecruitCurve, self._table["recruitment"]["curve"], "stock-recruit curve")

    @property
    def curve_is_median(self) -> bool:
        """Whether the curve was fitted as the median of the recruits, rather than their mean."""
        form: Any = Recruitment.forms().get(self._table["recruitment"]["form"], Recruitment)
        return form.curve_is_median

    @cached_property
    def deviations(self) -> RecruitmentDeviations | None:
        """The user's process of recruitment deviations, if the model has one."""
        table = self._table["recruitment"].get("deviations")
        return table and _part(RecruitmentDeviations, table, "recruitment deviations")


def _part(family: Any, table: Mapping[str, Any], label: str) -> Any:
    if table["form"] not in family.forms():
        raise InputError(
            f"This needs the fit's {label}, '{table['form']}', which is not part of the package. "
            "Define or import its class first."
        )
    return family.choose(table)


class ParameterRecord(NamedTuple):
    """The prior that a named parameter had, or the value at which it was fixed."""

    prior: Prior | float
    relative_to: float  # the parameter is this times a draw from `prior`
    free: str | None  # the variable that was sampled
    name: str  # the key of the prior in a priors file
    gear: str | None

    @classmethod
    def read(cls, entry: Mapping[str, Any]) -> "ParameterRecord":
        """Return the record of a stored entry."""
        prior = Prior(**entry["prior"]) if isinstance(entry["prior"], dict) else entry["prior"]
        return cls(prior, entry["relative_to"], entry["free"], entry["name"], entry["gear"])

    def describe(self) -> str:
        """Return the prior in words."""
        if not isinstance(self.prior, Prior):
            return f"fixed at {_five_figures(self.prior * self.relative_to)}"
        scale = f"{_five_figures(self.relative_to)} \N{MULTIPLICATION SIGN} "
        return f"{scale * (self.relative_to != 1)}{self.prior}"


def _five_figures(value: float) -> str:
    return f"{float(f'{value:.5g}'):,.12g}"
