"""The commands for managers."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import bayes_herring as bh
from bayes_herring._util.errors import InputError
from bayes_herring._util.options import FUTURE_OPTIONS, RUNNER_OPTIONS, RunOptions
from bayes_herring.cli.options import Out, Run, command, conclude


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


_Rule = Annotated[list[str] | None, _option("NAME|FILE", "A harvest rule; repeat it for more.")]
_Years = Annotated[int, _option("N", "The years to project.")]
_Allocation = Annotated[
    list[str] | None,
    _option("FLEET=PROPORTION", "A fleet's proportion of the catch; repeat it for each."),
]


@command(*FUTURE_OPTIONS, RunOptions, without=["cores"])
def advise(
    run: Run,
    out: Out = None,
    catches: Annotated[
        str | None, _option("T,T,...|FILE", "Catches in tonnes, or a .pfc file.")
    ] = None,
    rule: _Rule = None,
    applied_to: Annotated[
        Literal["draws", "medians"], _option("NAME", "Apply the rule to draws or to medians.")
    ] = "draws",
    years: _Years = 10,
    allocation: _Allocation = None,
    previous_advice: Annotated[
        float | None, _option("T", "The catch that was advised for the intermediate year.")
    ] = None,
    **options: Any,
) -> None:
    """From a saved fit, write the status, the risk by catch and a projection."""
    out = out or _beside(run, "advice")
    study = bh.advise(
        run,
        out=out,
        catches=_catches(catches),
        rule=rule,
        applied_to=applied_to,
        years=years,
        allocation=_proportions(allocation),
        previous_advice=previous_advice,
        **options,
    )
    conclude(study, out)


@command(*FUTURE_OPTIONS, *RUNNER_OPTIONS)
def mse(
    runs: Annotated[list[Path], typer.Argument(help="Saved fits: the operating models.")],
    out: Out = None,
    rule: _Rule = None,
    model_weights: Annotated[str | None, _option("W,W,...", "A weight for each fit.")] = None,
    years: _Years = 15,
    replicates: Annotated[
        int | None, _option("N", "Simulated stocks: 1000, or 100 with --refit.")
    ] = None,
    refit: Annotated[bool, typer.Option("--refit", help="Refit at the mode each year.")] = False,
    model: Annotated[str | None, _option("NAME|FILE", "The model to refit.")] = None,
    error_sd: Annotated[
        float | None, _option("X", "Shortcut MSE: the s.d. of the log assessment error.")
    ] = None,
    error_autocorrelation: Annotated[
        float | None, _option("X", "That error's AR(1) rho; by default 0.5.")
    ] = None,
    error_bias: Annotated[float | None, _option("X", "That error's mean.")] = None,
    objective: Annotated[float, _option("P", "The minimum P(SB >= limit).")] = 0.75,
    allocation: _Allocation = None,
    **options: Any,
) -> None:
    """Try harvest rules in a closed loop, on stocks drawn from saved fits."""
    out = out or _beside(runs[0], "mse")
    study = bh.mse(
        runs,
        out=out,
        rule=rule,
        model_weights=None if model_weights is None else _numbers(model_weights, "--model-weights"),
        years=years,
        replicates=replicates,
        refit=refit,
        model=model,
        error_sd=error_sd,
        error_autocorrelation=error_autocorrelation,
        error_bias=error_bias,
        objective=objective,
        allocation=_proportions(allocation),
        **options,
    )
    conclude(study, out)


def _beside(run: Path, name: str) -> Path:
    run = run if run.name not in ("", "..") else run.resolve()
    return run.parent / f"{run.name.removesuffix('.nc')}-{name}"


def _catches(text: str | None) -> Any:
    if text is None or text.lower().endswith(".pfc"):
        return text
    if any(len(word) > 1 and word[0] == "0" and word.isdigit() for word in text.split(",")):
        raise InputError(f"--catches: '{text}' seems to have commas in its thousands. Omit those.")
    return _numbers(text, "--catches")


def _numbers(text: str, option: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"{option}: '{text}' is not numbers. Write them like 0,1000,2000."
        ) from None


def _proportions(pairs: list[str] | None) -> dict[str, Any] | None:
    proportions: dict[str, Any] = {}
    for pair in pairs or ():
        fleet, _, proportion = pair.rpartition("=")
        if not fleet or fleet in proportions:
            raise InputError(
                f"--allocation: '{pair}' is not valid. Give each fleet once, as seine=0.6."
            )
        proportions[fleet] = proportion
    return proportions or None
