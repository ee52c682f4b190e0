"""What a model from `build` was made from, kept inside the model."""

from typing import Any, NamedTuple

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.tensors import pm
from bayes_herring.model.spec import Spec
from bayes_herring.stock import Stock


class Origin(NamedTuple):
    """The stock and the specification, with any projection settings that the source had."""

    stock: Stock
    spec: Spec
    projection: Any

    def attach(self, model: Any) -> None:
        """Store this in a model.

        PyMC's copies lose a model's attributes, but keep the lengths of its dimensions. A tag on
        one of those survives `pm.do`, `pm.observe` and `copy`, and shows in no output.
        """
        model.dim_lengths["year"].tag.bayes_herring = self


def origin_of(model: Any) -> Origin:
    """Return what a model was built from, or refuse one that `build` did not make."""
    if not isinstance(model, pm.model.core.BaseModel):
        raise InputError(
            f"The model must be a PyMC model from bayes_herring.build, not {type(model).__name__} "
            f"({model!r:.60}). To fit a stock as it is, use bayes_herring.assess."
        )
    tag = getattr(model.dim_lengths.get("year"), "tag", None)
    if (origin := getattr(tag, "bayes_herring", None)) is None:
        raise InputError(
            "This PyMC model was not made by bayes_herring.build, so it has no stock to give "
            "advice on. Build one, and change it with `with model:`, pm.do or pm.observe."
        )
    return origin
