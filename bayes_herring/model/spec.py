"""A model's specification, and its file."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import xarray as xr
from pydantic import Field, NonNegativeFloat, PositiveFloat

from bayes_herring._util import library, views
from bayes_herring._util.errors import InputError, parse
from bayes_herring._util.files import read_toml
from bayes_herring.model.core.component import Component, Settings, components
from bayes_herring.model.core.priors import Key, Priors, PriorSource
from bayes_herring.model.dynamics.baranov import Continuous
from bayes_herring.model.dynamics.base import Dynamics
from bayes_herring.model.life_history.maturity import GivenMaturity, Maturity
from bayes_herring.model.life_history.weight_at_age import WeightAtAge
from bayes_herring.model.mortality.base import Mortality, SameAtAllAges
from bayes_herring.model.observations.age_composition import AgeLikelihood, LogisticNormal
from bayes_herring.model.observations.catch import CatchLikelihood, LognormalCatch
from bayes_herring.model.observations.index import IndexLikelihood, LognormalIndex
from bayes_herring.model.recruitment.base import Recruitment
from bayes_herring.model.recruitment.lognormal import LognormalRecruitment
from bayes_herring.model.selectivity.base import Selectivity
from bayes_herring.model.selectivity.logistic import Logistic
from bayes_herring.model.survival import SurvivalErrors
from bayes_herring.model.variances import Separate, Variances
from bayes_herring.stock import Stock, gears
from bayes_herring.stock.windows import check_window


class Method(Component, family=True):
    """A classical method. A model that names one uses it in place of its other components."""

    @classmethod
    def forms(cls) -> dict[str, type[Component]]:
        """Return the forms by name, first importing the higher layer that defines them."""
        import_module("bayes_herring.classical")
        return super().forms()

    @abstractmethod
    def run(self, stock: Stock, spec: "Spec", seed: int) -> xr.DataTree:
        """Return the estimates, laid out as any other fit's."""

    def generative(self, spec: "Spec") -> "Spec":
        """Return the statistical model whose observation models stand for this method's data."""
        return spec.model_copy(update={"method": None})


class GearSpec(Settings):
    """One gear's own components, in place of the model's.

    A gear may have its own `selectivity`, and its own likelihood of `catch`, `index` and `ages`.
    """

    selectivity: Selectivity | None = None
    catch: CatchLikelihood | None = None
    index: IndexLikelihood | None = None
    ages: AgeLikelihood | None = None
    aliases: ClassVar = {"age_composition": "ages"}


class AdviceSpec(Settings):
    """How reference points and the forecast are worked out.

    The windows are first and last years, by default those of B0. `allocation` says whether the
    fleets' allocations are of the catch or of F. The `iscam` forecast ignores maturity and splits
    past recruitments as that program does.

    Parameters
    ----------
    weight_years, mortality_years : (int, int), optional
        The years whose mean weights, and mean M, the reference points other than B0 take.
    forecast : str
        Whether the forecast is of mature biomass, or is iSCAM's.
    """

    weight_years: tuple[int, int] | None = None
    mortality_years: tuple[int, int] | None = None
    allocation: Literal["catch", "effort"] = "catch"
    forecast: Literal["mature", "iscam"] = "mature"

    def windowed(self, weight_years: Any, mortality_years: Any) -> "AdviceSpec":
        """Return these settings with any window that is given in place of their own."""
        windows = {"weight_years": weight_years, "mortality_years": mortality_years}
        given = {name: years for name, years in windows.items() if years is not None}
        return parse(AdviceSpec, self.model_dump() | given, "The options")

    def check(self, stock: Stock) -> None:
        """Refuse a window that does not lie within the stock's years."""
        for name in ("weight_years", "mortality_years"):
            if years := getattr(self, name):
                check_window(stock, years, name)


class Spec(Settings):
    """A model: its components and priors, apart from any stock.

    Parameters
    ----------
    name : str
        The model's name in results. By default it is that of its file.
    description : str
        A line for `list` and the report.
    cautions : tuple of str
        Sentences to print with every result.
    gear : dict
        Components for one fleet or survey, by its name or role, in place of the model's.
    growth : WeightAtAge
        The weights at age of next year and of the unfished stock.
    advice : AdviceSpec
        How reference points and the forecast are worked out.
    data_weights : dict
        Powers of the likelihood, by kind of data (`ages`) or by data set (`index_dive`).
    spawning_time : float, optional
        The proportion of the year's mortality before spawning, in place of the stock's.
    reference_biomass : float, optional
        The rough size of the stock (t) to which some priors are relative. By default it is the
        largest annual catch or spawn index.
    marginal_likelihood : bool, optional
        Whether the mode integrates out the random effects, by Laplace's method. By default it does
        if the model has errors in survival, F at age as a random walk, or AR(1) deviations.
    data_scales : dict, optional
        Values for the rough figures that priors otherwise take from the data. Calibration sets it.
    priors : Priors
        Priors that override those of the prior set, laid out as in a prior file.
    """

    name: str
    description: str = ""
    cautions: tuple[str, ...] = ()  # said with every result
    method: Method | None = None
    population: Dynamics = Continuous()
    mortality: Mortality = SameAtAllAges()
    survival: SurvivalErrors | None = None
    maturity: Maturity = GivenMaturity()
    recruitment: Recruitment = LognormalRecruitment()
    selectivity: Selectivity = Logistic()
    variances: Variances = Separate()
    catch: CatchLikelihood = LognormalCatch()
    index: IndexLikelihood = LognormalIndex()
    ages: AgeLikelihood = LogisticNormal()
    gear: dict[str, GearSpec] = {}
    growth: WeightAtAge = WeightAtAge()
    advice: AdviceSpec = AdviceSpec()
    data_weights: dict[str, NonNegativeFloat] = {}
    spawning_time: Annotated[float, Field(ge=0, le=1)] | None = None  # in place of the stock's
    reference_biomass: PositiveFloat | None = None  # tonnes
    marginal_likelihood: bool | None = None
    data_scales: dict[str, tuple[float, ...]] | None = None
    priors: Priors = Priors()
    changed_priors: tuple[Key, ...] = ()  # by the user, who is told if one goes unused
    changed_settings: tuple[tuple[str, ...], ...] = ()  # likewise, as the keys that lead to each
    aliases: ClassVar = GearSpec.aliases | {"dynamics": "population", "weight_at_age": "growth"}

    @classmethod
    def load(cls, source: "SpecSource", beside: Path | None = None, depth: int = 0) -> "Spec":
        """Read a shipped model by name, a TOML file, or a mapping laid out like that file."""
        if isinstance(source, Spec):
            return source
        path = None if isinstance(source, Mapping) else library.locate("models", source, beside)
        table = cls.canonical(read_toml(path) if path else source)  # type: ignore[arg-type]
        if path and not table:
            raise InputError(f'{path}: there is no model in it. Start it with extends = "herring".')
        base, prior_set = table.pop("extends", None), table.pop("prior_set", None)
        if depth > 10 or not all(isinstance(name, str | None) for name in (base, prior_set)):
            raise InputError(f"{path or 'model'}: `extends` and `prior_set` must name other files.")
        spec = cls.load(base, path, depth + 1) if base else cls(name="")
        if prior_set or not base:
            priors = spec.priors.updated(Priors.load(prior_set or "default", path))
            spec = spec.model_copy(update={"priors": priors})
        name = path.stem if path else f"{base or 'model'} (edited)"
        spec = spec.updated({"name": name, "description": "", **table}, path or "model")
        if path in library.shipped("models").values():
            return spec
        own = Priors.from_table(table.get("priors", {}), path or "model")
        changed = (*spec.changed_priors, *(key for key, _ in own.entries()))
        cautions = spec.cautions
        if not (base or table.keys() & {"mortality", "method"}):
            cautions += ('M is constant. For the default\'s walk in M, add extends = "herring".',)
        given = _paths({name: each for name, each in table.items() if name != "priors"})
        settings = (*spec.changed_settings, *given)
        return spec.model_copy(
            update={"changed_priors": changed, "changed_settings": settings, "cautions": cautions}
        )

    def of_gear(self, stock: Stock, family: str, gear: str) -> Any:
        """Return a gear's own component of a family, or else the model's."""
        own = (getattr(self.gear.get(alias), family, None) for alias in gears.aliases(stock, gear))
        return next((each for each in own if each), getattr(self, family))

    def generative(self) -> "Spec":
        """Return the model that data are drawn from, with no likelihood that is only a penalty."""

        def own(settings: Any) -> Any:
            forms = {name: getattr(settings, name) for name in ("catch", "index", "ages")}
            drawn = {name: form.generative() for name, form in forms.items() if form}
            return settings.model_copy(update=drawn)

        spec = self.method.generative(self) if self.method else self
        default = Priors.load("default").general
        needed = ("age_sd", "spawn_catchability", "relative_catchability")
        general = {name: default[name] for name in needed} | spec.priors.general
        priors = spec.priors.model_copy(update={"general": general})
        gear = {name: own(each) for name, each in spec.gear.items()}
        return own(spec).model_copy(update={"gear": gear, "priors": priors})

    def updated(self, changes: Mapping[str, Any], source: object = "model") -> "Spec":
        """Return a copy with settings changed, as a model file that extends this one would."""
        settings = {
            name: value for name, value in self.canonical(changes).items() if name != "priors"
        }
        spec = parse(Spec, merged_tables(dict(self), settings), source)
        if not isinstance(own := changes.get("priors", {}), Mapping):
            raise InputError(f"{source}, priors: give a table. To name a set, use `prior_set`.")
        return spec._with_overrides(Priors.from_table(own, f"{source}, priors"), source)

    def with_priors(self, source: PriorSource) -> "Spec":
        """Return a copy with a user's priors overriding the model's own."""
        priors, own = Priors.load(source), dict(self.priors.entries())
        changed = [key for key, prior in priors.entries() if prior != own.get(key)]
        spec = self._with_overrides(priors, source if isinstance(source, str | Path) else "priors")
        return spec.model_copy(update={"changed_priors": (*self.changed_priors, *changed)})

    def _repr_html_(self) -> str:
        parts = {name: each for name, each in self if isinstance(each, Component)}
        parts = {"method": self.method} if self.method else parts
        for gear, own in self.gear.items():
            parts |= {f"{name} of {gear}": each for name, each in own if each}
        rows = [(name, part.form, _settings_text(part)) for name, part in parts.items()]
        others = {name: getattr(self, name) for name in ("spawning_time", "reference_biomass")}
        others |= {f"data_weights.{name}": each for name, each in self.data_weights.items()}
        rows += [(name, "", f"{each:g}") for name, each in others.items() if each is not None]
        meanings = {n: p.meaning for x in components(self) for n, p in x.parameters.items()}
        priors = [
            (
                f"{name} of {gear}" if gear else name,
                f"fixed at {prior:g}" if isinstance(prior, float) else prior,
                meanings.get(name, ""),
            )
            for (gear, name), prior in self.priors.entries()
            if (name in meanings and not self.method) or (gear, name) in self.changed_priors
        ]
        table = views.words(("Parameter", "Prior", "Meaning"), priors) if priors else None
        return views.view(
            views.title(self.name, self.description),
            *map(views.warning, self.cautions),
            views.words(("Part", "Form", "Settings"), rows),
            views.folded("Priors, of which a fit uses those that it needs", table),
        )

    def _with_overrides(self, priors: Priors, source: object) -> "Spec":
        priors = self.priors.updated(priors)
        for component in components(self):
            priors.check(component.parameters, source)
        return self.model_copy(update={"priors": priors})


SpecSource = Spec | Mapping[str, Any] | str | Path


def _settings_text(component: Component) -> str:
    """Return a component's inner components, and its settings that are not at their defaults."""
    texts = []
    for name, value in component:
        if isinstance(value, Component):
            inner = _settings_text(value)
            texts.append(f"{name} = {value.form}" + f" ({inner})" * bool(inner))
        elif name != "form" and value != type(component).model_fields[name].default:
            texts.append(f"{name} = {component.model_dump(mode='json')[name]}")
    return ", ".join(texts)


def _paths(table: Mapping[str, Any]) -> Iterator[tuple[str, ...]]:
    """Yield the keys that lead to each value of nested tables."""
    for key, value in table.items():
        if isinstance(value, Component):
            value = {name: getattr(value, name) for name in ("form", *value.model_fields_set)}
        inner = _paths(value) if isinstance(value, Mapping) else [()]
        yield from ((str(key), *path) for path in inner)


def merged_tables(base: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Override tables, or the objects made from them, with other tables.

    A component that changes its form keeps none of its settings. Any other keeps its class.
    """
    merged = dict(base)
    for name, new in changes.items():
        old = base.get(name)
        if isinstance(old, dict | Settings) and isinstance(new, Mapping):
            own = dict(old)
            if new.get("form", own.get("form")) in (own.get("form"), type(old)):
                new = merged_tables(own, old.canonical(new) if isinstance(old, Settings) else new)
                new |= {"form": type(old)} if isinstance(old, Component) else {}
        merged[name] = new
    return merged
