"""What a simulated stock is like, and its file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from bayes_herring._util import library
from bayes_herring._util.errors import InputError, parse
from bayes_herring._util.files import read_toml
from bayes_herring.model.core.component import Settings
from bayes_herring.model.core.priors import Priors
from bayes_herring.model.spec import merged_tables

_Range = tuple[NonNegativeFloat, NonNegativeFloat]


class SimulationScenario(Settings):
    """How replicates differ from a fit of `model` to the real data.

    `truth` overrides that model as a model file would, and `assumed` the priors of every
    model under test. The two errors are multiples of the model's own. `uniform` replaces maturity
    or availability with annual draws between two limits, which hold from an age until the next.
    """

    name: str
    description: str = ""
    model: str | None = None
    truth: dict[str, Any] = {}
    assumed: dict[str, Any] = {}
    history: Literal["new", "fitted"] = "new"
    fishing: Literal["catch", "effort"] = "catch"
    highest_f: PositiveFloat = 5.0
    process_error: NonNegativeFloat = 1.0
    observation_error: NonNegativeFloat = 1.0
    uniform: dict[str, dict[int, _Range]] = {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, ages in self.uniform.items():
            if not all(lower <= upper <= 1 for lower, upper in ages.values()):
                raise ValueError(
                    f"uniform.{name} holds proportions. Give [lower, upper], from 0 to 1."
                )
        Priors.from_table(self.assumed, f"Scenario '{self.name}', assumed")
        return self

    @classmethod
    def load(
        cls, source: "ScenarioSource", beside: Path | None = None, depth: int = 0
    ) -> "SimulationScenario":
        """Read a shipped scenario by name, a TOML file, or a mapping laid out like that file."""
        if isinstance(source, SimulationScenario):
            return source
        path = None if isinstance(source, Mapping) else library.locate("scenarios", source, beside)
        table = read_toml(path) if path else dict(source)  # type: ignore[arg-type]
        if path and not table:
            raise InputError(f"{path}: there is no scenario in it. Add one, or leave the file out.")
        base, model = table.pop("extends", None), table.get("model")
        if depth > 10 or not isinstance(base, str | None):
            raise InputError(f"{path or 'scenario'}: `extends` must name another file.")
        if isinstance(model, str) and model not in library.shipped("models"):
            table["model"] = str(library.locate("models", model, path))
        inherited = cls.load(base, path, depth + 1).model_dump(mode="json") if base else {}
        own = {"name": path.stem if path else "scenario", "description": "", **table}
        return parse(cls, merged_tables(inherited, own), path or "scenario")


ScenarioSource = SimulationScenario | Mapping[str, Any] | str | Path
