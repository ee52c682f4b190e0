"""What a model component of your own is made from. See docs/architecture.md."""

from bayes_herring.model.component import Parameter
from bayes_herring.model.maturity import Maturity
from bayes_herring.model.mortality import Mortality, SameAtAllAges
from bayes_herring.model.selectivity import Selectivity
from bayes_herring.model.varying import Varying

__all__ = ["Maturity", "Mortality", "Parameter", "SameAtAllAges", "Selectivity", "Varying"]
