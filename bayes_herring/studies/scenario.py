"""What a simulated stock is like, and its file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from bayes_herring import library
from bayes_herring.errors import parse
from bayes_herring.files import read_toml
from bayes_herring.model.component import Settings
from bayes_herring.model.priors import Priors

_Range = tuple[NonNegativeFloat, NonNegativeFloat]


class Scenario(Settings):
    """How replicates differ from a fit of `model` to the real data.

    `truth` is laid over that model as a model file would be, and `assumed` as priors over every
    model under test. The two errors are multiples of the model's own. `uniform` replaces ages of
    a quantity by year and age, such as maturity, with a draw for each year between two limits.
    """

    name: str = "as fitted"
    description: str = ""
    model: str | None = None
    truth: dict[str, Any] = {}
    assumed: dict[str, Any] = {}
    history: Literal["new", "fitted"] = "new"
    fishing: Literal["catch", "effort"] = "catch"
    highest_f: PositiveFloat = 5.0
    process_error: NonNegativeFloat = 1.0
    observation_error: NonNegativeFloat = 1.0
    recruitment_autocorrelation: float = Field(0.0, gt=-1, lt=1)
    uniform: dict[str, dict[int, _Range]] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, ages in self.uniform.items():
            if not all(lower <= upper <= 1 for lower, upper in ages.values()):
                raise ValueError(f"uniform.{name} holds shares. Give [lower, upper], from 0 to 1.")
        if self.history == "fitted" and self.recruitment_autocorrelation:
            raise ValueError('recruitment_autocorrelation needs new recruits. Set history = "new".')
        Priors.from_table(self.assumed, f"Scenario '{self.name}', assumed")
        return self

    @classmethod
    def load(cls, source: "ScenarioSource") -> "Scenario":
        """Read a shipped scenario by name, a TOML file, or a mapping laid out like that file."""
        if isinstance(source, Scenario):
            return source
        if isinstance(source, Mapping):
            return parse(cls, {"name": "scenario", **source}, "scenario")
        path = library.locate("scenarios", source)
        table = {"name": path.stem, **read_toml(path)}
        if isinstance(model := table.get("model"), str) and model not in library.shipped("models"):
            table["model"] = str(library.locate("models", model, path))
        return parse(cls, table, path)


ScenarioSource = Scenario | Mapping[str, Any] | str | Path
