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


def is_shipped(definition: Any) -> bool:
    """Return whether a class or method is the package's, rather than a user's."""
    return definition.__module__.partition(".")[0] == __name__.partition(".")[0]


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
    and lists the `parameters` whose priors it reads. A user's form with no name takes its class's.
    """

    form: str
    parameters: ClassVar[dict[str, Parameter]] = {}
    aliases: ClassVar = {"time_varying": "varying"}
    is_placeholder: ClassVar[bool] = False  # whether it only says that its family is not used
    needs_marginal_likelihood: ClassVar[bool] = False  # if the joint mode would collapse its s.d.

    def __init_subclass__(cls, family: bool = False, **options: Any) -> None:
        super().__init_subclass__(**options)
        if family:
            FORMS[cls] = {}
        elif not is_shipped(cls) and "form" not in (annotations := inspect.get_annotations(cls)):
            # Under its parent's name it would be stored, and read back, as its parent.
            cls.__annotations__, cls.form = annotations | {"form": str}, cls.__name__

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

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(state)
        self._register()  # a script's class reaches a worker process without being defined there

    @classmethod
    def _register(cls) -> None:
        for family, forms in FORMS.items():
            if issubclass(cls, family) and not is_shipped(cls):
                forms[cls.model_fields["form"].default] = cls

    def __getattribute__(self, name: str) -> Any:
        if (accessed := _accessed.get()) is not None:
            accessed.add((id(self), name))
        return super().__getattribute__(name)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        """Let a field whose type is a family hold, read and write any of its forms."""
        if cls not in FORMS:
            return handler(source)
        write = core_schema.plain_serializer_function_ser_schema(_as_table, info_arg=True)
        return core_schema.no_info_plain_validator_function(cls.choose, serialization=write)

    @classmethod
    def forms(cls) -> dict[str, type["Component"]]:
        """Return the forms of this family, by name."""
        return dict(FORMS[cls])

    @classmethod
    def choose(cls, given: Any) -> Any:
        """Return the component for an object, a form's name or class, or a table with `form`."""
        table = dict(given) if isinstance(given, Mapping) else {"form": given}
        forms, form = cls.forms(), table.get("form")
        if isinstance(given, Component):
            kind = type(given)
        elif isinstance(form, type) and issubclass(form, Component):
            kind = table.pop("form")
        elif isinstance(form, str) and form in forms:
            kind = forms[form]
        else:
            fault = "`form` is missing" if form is None else f"'{form}' is not a known form"
            raise InputError(f"{fault}. {suggest(form, forms)}")
        if not issubclass(kind, cls):
            raise InputError(
                f"{kind.__name__} is not a kind of {cls.__name__}. Give it under the key of its "
                "own family, which docs/guides/components.md lists."
            )
        if missing := sorted(kind.__abstractmethods__):
            raise InputError(f"{kind.__name__} lacks the method `{missing[0]}`. Define it.")
        name = kind.model_fields["form"].default
        kind._register()  # of several classes with one name, a stored model means the last used
        if not isinstance(given, Component):
            return parse(kind, table, f"form '{name}'")
        if given.form != name:
            raise InputError(f"{kind.__name__} is the form '{name}'. Leave out `form=`.")
        return given.model_copy()  # each use of an object is told apart by its identity


class Formula(Component):
    """A component whose method takes its parameters as arguments, named as in prior files.

    The model's graph gives them as tensors, and a projection as arrays of draws.
    """

    formula: ClassVar[str]  # the name of that method

    @classmethod
    def argument_names(cls) -> list[str]:
        """Return the names of the method's arguments after the first."""
        arguments = list(inspect.signature(getattr(cls, cls.formula)).parameters.values())[2:]
        return [each.name for each in arguments if each.kind is not each.VAR_KEYWORD]

    @classmethod
    def parameter_names(cls) -> list[str]:
        """Return the names of the parameters that the method takes."""
        return [name for name in cls.argument_names() if name != "xp"]


def _as_table(component: Component, info: Any) -> dict[str, Any]:
    """Return a component's settings, with any None that would not be read back as the default."""
    table = component.model_dump(mode=info.mode, exclude_none=info.exclude_none)
    fields = type(component).model_fields
    return table | {n: None for n, x in component if x is None and fields[n].default is not None}


def checked_distribution(component: Component, variable: Any) -> Any:
    """Return what a component's method `distribution` gave, or refuse it if it is not one."""
    from pytensor.tensor.random.op import RNGConsumerOp

    op = getattr(getattr(variable, "owner", None), "op", None)
    if not isinstance(op, RNGConsumerOp) or variable.name:
        raise InputError(
            f"{type(component).__name__}.distribution must return a PyMC distribution with no "
            "name, such as pm.Gamma.dist(...). For a function of one, use pm.CustomDist.dist."
        )
    return variable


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


@contextmanager
def recording_access() -> Iterator[set[tuple[int, str]]]:
    """Collect the `id` of each component that is used, with each attribute that is read of it."""
    outer = _accessed.get()
    token = _accessed.set(accessed := set() if outer is None else outer)
    try:
        yield accessed
    finally:
        _accessed.reset(token)
