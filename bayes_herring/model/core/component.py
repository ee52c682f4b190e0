"""The base of all model components, and how a TOML table becomes one."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict
from pydantic_core import core_schema

from bayes_herring._util.errors import InputError, parse, suggest


class Parameter(NamedTuple):
    """What a parameter means, and the range that any prior for it must stay within."""

    meaning: str
    lowest: float = 0.0
    highest: float = math.inf
    zero_allowed: bool = False


class Settings(BaseModel):
    """Immutable settings, in which a misspelt name is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Component(Settings):
    """One choice in a model.

    A direct subclass is a family, such as Mortality. Its subclasses are the family's forms:
    each gives `form` its name as a default, and lists the `parameters` whose priors it reads.
    """

    form: str
    parameters: ClassVar[dict[str, Parameter]] = {}

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        """Let a field whose type is a family hold, read and write any of its forms."""
        if Component not in cls.__bases__:
            return handler(source)
        write = core_schema.plain_serializer_function_ser_schema(
            lambda form, info: form.model_dump(mode=info.mode, exclude_none=info.exclude_none),
            info_arg=True,
        )
        return core_schema.no_info_plain_validator_function(cls.choose, serialization=write)

    @classmethod
    def forms(cls) -> dict[str, type["Component"]]:
        """Return every form defined so far under this class, by name."""
        found: dict[str, type[Component]] = {}
        for kind in cls.__subclasses__():
            if "form" in kind.__annotations__:
                found[kind.model_fields["form"].default] = kind
            found |= kind.forms()
        return found

    @classmethod
    def choose(cls, given: Any) -> Any:
        """Return the form that a name, or a table with `form` and settings, stands for."""
        if isinstance(given, cls):
            return given
        table = given if isinstance(given, dict) else {"form": given}
        forms, name = cls.forms(), table.get("form")
        if not isinstance(name, str) or name not in forms:
            fault = "`form` is missing" if name is None else f"'{name}' is not a known form"
            raise InputError(f"{fault}. {suggest(name, forms)}")
        return parse(forms[name], table, f"form '{name}'")

    @classmethod
    def known_parameters(cls) -> dict[str, Parameter]:
        """Return the parameters of every form under this class."""
        known = dict(cls.parameters)
        for kind in cls.__subclasses__():
            known |= kind.known_parameters()
        return known


def components(settings: Any) -> Iterator[Component]:
    """Yield every component inside some settings."""
    if isinstance(settings, Component):
        yield settings
    if isinstance(settings, BaseModel | dict):
        settings = tuple(dict(settings).values())
    if isinstance(settings, tuple):
        for each in settings:
            yield from components(each)
