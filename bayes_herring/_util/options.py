"""The options that commands share, declared once for Python and the command line.

To add an option, add a field to one of the groups. Every function and command that lists that
group then takes it, with its default, its `--help` text and its docstring entry.
"""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self, cast

from pydantic import BaseModel, ConfigDict, Field, SkipValidation
from pydantic.fields import FieldInfo

from bayes_herring._util.defaults import LIMIT, UPPER
from bayes_herring._util.errors import parse, suggest

_WINDOW = "FIRST LAST"


def option(default: Any, text: str, metavar: str | None = "N", **checks: Any) -> Any:
    """Declare an option. `metavar` names its value in `--help`; None keeps it to Python."""
    return Field(default, description=text, json_schema_extra={"metavar": metavar}, **checks)


class Options(BaseModel):
    """A group of options that belong together."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        """Pick this group's options from all that a command was given."""
        return {name: value for name, value in options.items() if name in cls.model_fields}

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """Pick this group's options, and check them."""
        return parse(cls, cls.among(options), "The options")


class SourceOptions(Options):
    """How a source is read. Commands pass the fields to `load_stock_and_model`, by name."""

    control: Annotated[str | Path | None, SkipValidation] = option(
        None, "An iSCAM control file or SAM model.cfg, in place of the one beside the data.", "FILE"
    )
    settings: Annotated[Mapping[str, Any] | str | Path | None, SkipValidation] = option(
        None, "Keys of stock.toml that override the source's own, and what is assumed.", "FILE"
    )


class AdviceOptions(Options):
    """A user's changes to the harvest rule, and to the years that MSY assumes.

    The rule and the model check them, as they do their own.
    """

    harvest_rate: Annotated[float | None, SkipValidation] = option(
        None, "The proportion of the forecast to take, 0 to 1, in place of the stock's own.", "RATE"
    )
    cutoff: Annotated[float | None, SkipValidation] = option(
        None,
        "The biomass below which the fishery closes, in place of the stock's own (t).",
        "TONNES",
    )
    cutoff_share: Annotated[float | None, SkipValidation] = option(
        None, "That cutoff as a proportion of B0. Give one or the other.", "PROPORTION"
    )
    weight_years: Annotated[tuple[int, int] | None, SkipValidation] = option(
        None, "The first and last year of the mean weights at age that MSY assumes.", "FIRST LAST"
    )
    mortality_years: Annotated[tuple[int, int] | None, SkipValidation] = option(
        None, "The first and last year of the mean M that MSY assumes.", "FIRST LAST"
    )


class SamplingOptions(Options):
    """How the posterior is estimated."""

    mode: bool = option(False, "Stop at the posterior mode (MAP), with Laplace intervals.")
    draws: int = option(1000, "Draws kept from each chain.", ge=4, le=100_000)
    tune: int = option(150, "Tuning draws in each chain.", ge=1, le=100_000)
    chains: int = option(4, "The number of chains.", ge=1, le=64)
    max_gradients: int | None = option(
        None,
        "The most gradient evaluations that one fit may use. By default about 30 times what a "
        "well-behaved fit of this length needs.",
        ge=1,
    )


class RunOptions(Options):
    """What every long computation takes."""

    seed: int = option(0, "The same seed gives the same numbers.", ge=0, lt=2**63)
    # Not stored with a fit, because its numbers do not depend on it.
    cores: int | None = option(
        None,
        "The most processor cores to use; by default all. The numbers do not depend on it.",
        ge=1,
        exclude=True,
    )


class ClusterOptions(Options):
    """Where a study's fits run."""

    scheduler: Annotated[str | None, SkipValidation] = option(
        None, "The address of a Dask scheduler, to use in place of local cores.", "ADDRESS"
    )
    workers: int | None = option(None, "The most fits to run at once; by default one a core.")


class DisplayOptions(Options):
    """What is shown meanwhile."""

    progress: Annotated[bool, SkipValidation] = option(
        True, "Show a progress bar in a terminal or notebook.", metavar=None
    )


class ReferenceOptions(Options):
    """The reference points for spawning biomass against which `advise` and `mse` give risks."""

    limit: str = option(
        LIMIT,
        "The limit, written like '0.3 B0', '0.8 BMSY', '0.75 mean 1975-1985' or '9000 t'. "
        "Under the rule ices_msy, Blim takes the place of the default.",
        "TEXT",
    )
    upper: str = option(UPPER, "The upper reference, written like the limit.", "TEXT")


class ProjectionOptions(Options):
    """What `advise` and `mse` assume of the future. `ProjectionSettings` checks the values."""

    allocation: Mapping[str, float] | None = option(
        None, "Each fleet's proportion of the catch; by default the stock's own.", metavar=None
    )
    recruitment: str | float | None = option(
        None,
        "Future recruits: around the stock-recruit 'curve', by their fitted time series "
        "('process'), a 'resample' of the past, the past's 'geometric_mean', or a number in "
        "millions. By default the first of these that the fit has.",
        "NAME|MILLIONS",
    )
    recruitment_years: tuple[int, int] | None = option(
        None, "The first and last year of the recruits that are resampled or averaged.", _WINDOW
    )
    mortality: str | None = option(
        None,
        "Future M: a 'recent' mean, the reference points' 'long_term' mean, 'reverting' to that "
        "as AR(1), a 'random_walk', 'density_dependent', or as the fitted 'process' says. By "
        "default recent, unless M depends on density or its component says how it goes on.",
        "NAME",
    )
    mortality_years: tuple[int, int] | None = option(
        None, "The first and last year of the recent mean of M; by default the last five.", _WINDOW
    )
    weights: str = option(
        "recent", "Future weights at age: a 'recent' mean, or the 'long_term' mean of B0.", "NAME"
    )
    weight_years: tuple[int, int] | None = option(
        None, "The first and last year of the recent mean of the weights.", _WINDOW
    )


class IntermediateOptions(Options):
    """The year between the data and the advice. `IntermediateYear` checks the values."""

    intermediate_catch: float | None = option(
        None,
        "The catch (t) of the year after the data. The advice is then for the year after that, as "
        "it always is under the rule ices_msy, by default after a year at the last F.",
        "T",
    )
    intermediate_f: float | None = option(None, "That year's F, in place of its catch.", "F")


FUTURE_OPTIONS = (ReferenceOptions, ProjectionOptions, IntermediateOptions)
FIT_OPTIONS = (SourceOptions, SamplingOptions, RunOptions, DisplayOptions)
RUNNER_OPTIONS = (RunOptions, ClusterOptions, DisplayOptions)
STUDY_OPTIONS = (SourceOptions, SamplingOptions, *RUNNER_OPTIONS)


def shared_options[F: Callable[..., Any]](
    *groups: type[Options], without: Iterable[str] = ()
) -> Callable[[F], F]:
    """Let a function's `**options` take the options of these groups, and no others.

    Each appears by name in the signature, and in the docstring's Parameters section, where it
    replaces any entry for `**options`. The function receives them all, defaults included.
    """
    fields = fields_of(groups, without)
    defaults = {name: field.default for name, field in fields.items()}

    def decorate(function: F) -> F:
        signature = expanded(function, {n: (f.annotation, f.default) for n, f in fields.items()})

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords:
                if name not in signature.parameters:
                    raise TypeError(
                        f"{function.__name__}() got an unexpected keyword argument '{name}'. "
                        f"{suggest(name, signature.parameters)}"
                    )
            return function(*arguments, **defaults | keywords)

        vars(checked)["__signature__"] = signature
        checked.__doc__ = _documented(inspect.getdoc(function) or "", fields)
        return cast(F, checked)

    return decorate


def fields_of(groups: Iterable[type[Options]], without: Iterable[str]) -> dict[str, FieldInfo]:
    """Return the declarations of the groups' options, by name."""
    fields = {name: field for group in groups for name, field in group.model_fields.items()}
    return {name: field for name, field in fields.items() if name not in without}


def expanded(
    function: Callable[..., Any], options: Mapping[str, tuple[Any, Any]]
) -> inspect.Signature:
    """Return a signature with `**options` replaced by keywords, given as (type, default)."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, (kind, default) in options.items()
    ]
    return signature.replace(parameters=[*own, *shared])


def _documented(docstring: str, fields: Mapping[str, FieldInfo]) -> str:
    """Add the options' entries to the end of a numpydoc Parameters section."""
    entries = []
    for name, field in fields.items():
        kind = inspect.formatannotation(field.annotation).removesuffix(" | None")
        default = "optional" if field.default is None else f"default {field.default!r}"
        text = textwrap.indent(textwrap.fill(field.description or "", 88), "    ")
        entries.append(f"{name} : {kind.replace(' | ', ' or ')}, {default}\n{text}")
    docstring = re.sub(r"\n\*\*options.*(\n    .*)*", "", docstring)
    summary, *sections = re.split(r"\n\n(?=[A-Z][\w ]+\n-{3,}$)", docstring, flags=re.MULTILINE)
    has_own = sections and sections[0].startswith("Parameters")
    parameters = sections.pop(0) if has_own else "Parameters\n----------"
    return "\n\n".join([summary, "\n".join([parameters, *entries]), *sections])
