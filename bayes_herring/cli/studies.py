"""The commands that fit a model many times: sensitivity, retro and compare."""

import tomllib
from typing import Annotated, Any

import typer

import bayes_herring as bh
from bayes_herring._util.errors import InputError
from bayes_herring._util.options import STUDY_OPTIONS
from bayes_herring.cli.options import (
    Model,
    Out,
    Priors,
    SourceOrRun,
    command,
    conclude,
    default_out,
)

_Models = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME|FILE", help="Repeat it to set models or methods side by side."),
]
_GRID = (
    "Values to fit, as in spawn_catchability.sd=0.1,0.5 (a hyperparameter), catch_sd=0.05,0.2 "
    "(a fixed value) or data_weights.ages=0.5,2 (a setting). Repeated, the grids are crossed."
)


@command(*STUDY_OPTIONS)
def sensitivity(
    source: SourceOrRun,
    model: Model = None,
    priors: Annotated[
        list[str] | None, typer.Option(metavar="NAME|FILE", help="A scenario; may be repeated.")
    ] = None,
    grid: Annotated[list[str] | None, typer.Option(metavar="NAME=A,B,..", help=_GRID)] = None,
    one_at_a_time: Annotated[
        bool, typer.Option("--one-at-a-time", help="Do not cross the grids.")
    ] = False,
    reweight: Annotated[
        bool, typer.Option("--reweight", help="Reweight one fit's draws, and do not refit.")
    ] = False,
    out: Out = None,
    **options: Any,
) -> None:
    """Show which priors and data move the advice, and set other scenarios beside it."""
    out = out or default_out(source, "-sensitivity")
    study = bh.sensitivity(
        source,
        model,
        priors,
        grid=_read_grid(grid or []),
        one_at_a_time=one_at_a_time,
        reweight=reweight,
        out=out,
        **options,
    )
    conclude(study, out)


@command(*STUDY_OPTIONS)
def retro(
    source: SourceOrRun,
    model: _Models = None,
    priors: Priors = None,
    peels: Annotated[int, typer.Option(metavar="N", help="The most years to remove.")] = 5,
    forecasts: Annotated[bool, typer.Option(help="Forecast each removed year's indices.")] = True,
    out: Out = None,
    **options: Any,
) -> None:
    """Refit without the last years: Mohn's rho, and the skill of forecasts of the indices."""
    out = out or default_out(source, "-retro")
    study = bh.retro(source, model, priors, peels=peels, forecasts=forecasts, out=out, **options)
    conclude(study, out)


@command(*STUDY_OPTIONS)
def compare(
    sources: Annotated[
        list[str], typer.Argument(help="As for `assess`, or folders that it wrote.")
    ],
    model: _Models = None,
    priors: Priors = None,
    out: Out = None,
    **options: Any,
) -> None:
    """Set models side by side, rank them by LOO and AICc, and average their advice.

    Given last year's fit and this year's, say why the advice changed.
    """
    out = out or default_out(sources[0], "-compare")
    conclude(bh.compare(sources, model, priors, out=out, **options), out)


def _read_grid(given: list[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for text in given:
        name, _, values = (part.strip() for part in text.partition("="))
        if not (name and values):
            raise InputError(f"--grid {text}: write NAME=A,B,.. as in catch_sd=0.05,0.2.")
        found = _value(f"[{values}]")
        if not isinstance(found, list):  # bare words, or numbers such as .5
            found = [_value(each.strip()) for each in values.split(",")]
        grid.setdefault(name, []).extend(found)
    return grid


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        try:
            return float(text)
        except ValueError:
            return text
