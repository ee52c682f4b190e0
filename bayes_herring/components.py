"""What a model component of your own is made from. See docs/guides/components.md."""

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.records import Continuation
from bayes_herring.model.core.state import State
from bayes_herring.model.life_history.maturity import Maturity
from bayes_herring.model.mortality.base import Mortality, SameAtAllAges
from bayes_herring.model.observations.age_counts import AgeObservation
from bayes_herring.model.observations.catch import CatchObservation
from bayes_herring.model.observations.index import IndexObservation
from bayes_herring.model.recruitment.curves import StockRecruitCurve
from bayes_herring.model.recruitment.deviations import RecruitmentDeviations
from bayes_herring.model.selectivity.base import Selectivity
from bayes_herring.model.time_varying.base import TimeVarying

Varying = TimeVarying

__all__ = [
    "AgeObservation",
    "Builder",
    "CatchObservation",
    "Continuation",
    "IndexObservation",
    "Maturity",
    "Mortality",
    "Parameter",
    "RecruitmentDeviations",
    "SameAtAllAges",
    "Selectivity",
    "State",
    "StockRecruitCurve",
    "TimeVarying",
    "Varying",
]
