"""What a model component of your own is made from. See docs/architecture.md."""

from bayes_herring.model.core.component import Parameter
from bayes_herring.model.life_history.maturity import Maturity
from bayes_herring.model.mortality.base import Mortality, SameAtAllAges
from bayes_herring.model.selectivity.base import Selectivity
from bayes_herring.model.time_varying.base import Varying

__all__ = ["Maturity", "Mortality", "Parameter", "SameAtAllAges", "Selectivity", "Varying"]
