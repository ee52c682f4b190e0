"""The base of all model components, their registry, and how a TOML table becomes one."""

import inspect
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict, model_validator
from pydantic_core import core_schema

from bayes_herring._util.errors import AssessmentWarning, InputError, parse, suggest

# The registry: each family's base class, and its forms by the names that model files use.
FORMS: dict[type["Component"], dict[str, type["Component"]]] = {}

_accessed: ContextVar[set[tuple[int, str]] | None] = ContextVar("accessed", default=None)


class Parameter(NamedTuple):
    """What a parameter means, and the range that any prior for it must stay within.

    Parameters
    ----------
    meaning : str
        A short description, with the unit.
    lowest, highest : float
        The range. By default a parameter is positive.
    zero_allowed : bool
        Whether it may be fixed at 0 where that is the lowest value.
    is_sd : bool
        Whether it is a standard deviation. A fit warns if one collapses at the mode.

    Examples
    --------
    >>> Parameter("change in ln M per year of age", lowest=-math.inf).highest
    inf
    """

    meaning: str
    lowest: float = 0.0
    highest: float = math.inf
    zero_allowed: bool = False
    is_sd: bool = False


def standard_deviation(meaning: str, zero_allowed: bool = False) -> Parameter:
    """Return the declaration of a standard deviation."""
    return Parameter(meaning, zero_allowed=zero_allowed, is_sd=True)


class Settings(BaseModel):
    """Immutable settings, in which a misspelt name is an error.

    `aliases` maps other accepted names to the names of the fields.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    aliases: ClassVar[dict[str, str]] = {}

    @classmethod
    def canonical(cls, table: Mapping[str, Any]) -> dict[str, Any]:
        """Return a table with each alias replaced by its field, whose value it overrides."""
        aliases = {alias: name for alias, name in cls.aliases.items() if name in cls.model_fields}
        renamed = {name: table[alias] for alias, name in aliases.items() if alias in table}
        return {key: value for key, value in table.items() if key not in aliases} | renamed

    @model_validator(mode="before")
    @classmethod
    def _accept_aliases(cls, given: Any) -> Any:
        return cls.canonical(given) if cls.aliases and isinstance(given, Mapping) else given

    def __getattr__(self, name: str) -> Any:
        if field := type(self).aliases.get(name):
            return getattr(self, field)
        return super().__getattr__(name)  # type: ignore[misc]


class Component(Settings):
    """One choice in a model.

    A family, such as Mortality, is an abstract subclass declared with ``family=True``. Its
    subclasses are the family's forms: each gives `form` its name as a default, which registers it,
    and lists the `parameters` whose priors it reads.
    """

    form: str
    parameters: ClassVar[dict[str, Parameter]] = {}
    aliases: ClassVar = {"time_varying": "varying"}
    is_placeholder: ClassVar[bool] = False  # whether it only says that its family is not used

    def __init_subclass__(cls, family: bool = False, **options: Any) -> None:
        super().__init_subclass__(**options)
        if family:
            FORMS[cls] = {}

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "form" not in inspect.get_annotations(cls):
            return
        name = cls.model_fields["form"].default
        for forms in (forms for family, forms in FORMS.items() if issubclass(cls, family)):
            earlier = forms.get(name, cls)
            if earlier.__name__ != cls.__name__:  # running a notebook's cell again is no clash
                warnings.warn(
                    f"{cls.__name__} takes the form name '{name}' from {earlier.__name__}, in "
                    "every model. Give it a name of its own if that is not meant.",
                    AssessmentWarning,
                    stacklevel=3,
                )
            forms[name] = cls

    def __getattribute__(self, name: str) -> Any:
        if (accessed := _accessed.get()) is not None:
            accessed.add((id(self), name))
        return super().__getattribute__(name)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        """Let a field whose type is a family hold, read and write any of its forms."""
        if cls not in FORMS:
            return handler(source)
        write = core_schema.plain_serializer_function_ser_schema(
            lambda form, info: form.model_dump(mode=info.mode, exclude_none=info.exclude_none),
            info_arg=True,
        )
        return core_schema.no_info_plain_validator_function(cls.choose, serialization=write)

    @classmethod
    def forms(cls) -> dict[str, type["Component"]]:
        """Return the forms of this family, by name."""
        return dict(FORMS[cls])

    @classmethod
    def choose(cls, given: Any) -> Any:
        """Return the form that a name, or a table with `form` and settings, stands for."""
        if isinstance(given, cls):
            return given
        table = given if isinstance(given, dict) else {"form": given}
        forms, name = FORMS[cls], table.get("form")
        if not isinstance(name, str) or name not in forms:
            fault = "`form` is missing" if name is None else f"'{name}' is not a known form"
            raise InputError(f"{fault}. {suggest(name, forms)}")
        if missing := sorted(forms[name].__abstractmethods__):
            raise InputError(f"{forms[name].__name__} lacks the method `{missing[0]}`. Define it.")
        return parse(forms[name], table, f"form '{name}'")


def known_parameters() -> dict[str, Parameter]:
    """Return the parameters of every registered form."""
    classes = {kind for forms in FORMS.values() for form in forms.values() for kind in form.__mro__}
    declared = (vars(kind).get("parameters", {}) for kind in sorted(classes, key=is_shipped))
    return {name: each for parameters in declared for name, each in parameters.items()}


def components(settings: Any) -> Iterator[Component]:
    """Yield every component inside some settings."""
    if isinstance(settings, Component):
        yield settings
    if isinstance(settings, BaseModel | dict):
        settings = tuple(dict(settings).values())
    if isinstance(settings, tuple):
        for each in settings:
            yield from components(each)


def is_shipped(definition: Any) -> bool:
    """Return whether a class or method is the package's, rather than a user's."""
    return definition.__module__.partition(".")[0] == __name__.partition(".")[0]


@contextmanager
def recording_access() -> Iterator[set[tuple[int, str]]]:
    """Collect the `id` of each component that is used, with each attribute that is read of it."""
    outer = _accessed.get()
    token = _accessed.set(accessed := set() if outer is None else outer)
    try:
        yield accessed
    finally:
        _accessed.reset(token)
