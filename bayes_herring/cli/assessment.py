"""The commands for one stock and one fit."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

import bayes_herring as bh
from bayes_herring._util.defaults import CHAINS, DRAWS, TUNE
from bayes_herring.cli import options
from bayes_herring.cli.options import app, say

_Years = tuple[int, int] | None


@app.command()
def assess(
    source: options.Source,
    model: options.Model = None,
    priors: options.Priors = None,
    control: options.Control = None,
    out: options.Out = None,
    mode: options.Mode = False,
    draws: options.Draws = DRAWS,
    tune: options.Tune = TUNE,
    chains: options.Chains = CHAINS,
    seed: options.Seed = 0,
    harvest_rate: Annotated[float | None, typer.Option(help="The share to take, 0 to 1.")] = None,
    cutoff: Annotated[float | None, typer.Option(help="A fixed cutoff, in tonnes.")] = None,
    cutoff_share: Annotated[float | None, typer.Option(help="A cutoff as a share of B0.")] = None,
    weight_years: Annotated[
        _Years, typer.Option(metavar="FIRST LAST", help="The years of MSY's weights.")
    ] = None,
    mortality_years: Annotated[
        _Years, typer.Option(metavar="FIRST LAST", help="The years of MSY's M.")
    ] = None,
) -> None:
    """Fit a model, and write a decision table and a report (by default under runs/)."""
    out = out or options.default_out(source)
    fit = bh.assess(
        source,
        model,
        priors,
        control=control,
        out=out,
        mode=mode,
        draws=draws,
        tune=tune,
        chains=chains,
        seed=seed,
        harvest_rate=harvest_rate,
        cutoff=cutoff,
        cutoff_share=cutoff_share,
        weight_years=weight_years,
        mortality_years=mortality_years,
    )
    if not fit.diagnostics["complete"]:
        say(f"{fit}\n\nThe draws so far are in {out}; `bayes-herring report` draws their report.")
        raise typer.Exit(options.INTERRUPTED)
    say(f"{fit}\n\nReport: {out / 'report.html'}")
    if not fit.converged:
        raise typer.Exit(options.NOT_CONVERGED)


@app.command()
def check(
    source: options.Source,
    model: options.Model = None,
    priors: options.Priors = None,
    control: options.Control = None,
) -> None:
    """Validate a source, and print what was read."""
    bh.check(source, model, priors, control=control)


@app.command()
def convert(
    source: options.Source,
    out: Annotated[Path, typer.Option(metavar="DIR|FILE.xlsx", help="The folder or workbook.")],
) -> None:
    """Write a stock folder or workbook; also the way to start from an example."""
    say(f"Wrote {bh.convert(source, out).name} to {out}")


@app.command()
def report(
    run: options.Run,
    out: options.Out = None,
    notebook: Annotated[
        bool, typer.Option("--notebook", help="Write an editable notebook instead.")
    ] = False,
) -> None:
    """Write a saved fit's tables, figures and report again."""
    say(f"Report: {bh.report(run, out, notebook=notebook)}")


@app.command("list")
def catalogue() -> None:
    """List the examples, models, priors, scenarios and harvest rules."""
    table = bh.list()
    width = table["name"].str.len().max() + 4
    headings = {
        "example": "Examples",
        "model": "Models",
        "priors": "Priors",
        "scenario": "Scenarios to simulate",
        "rule": "Harvest rules",
    }
    for kind, rows in table.groupby("kind", sort=False):
        say(f"{headings[kind]}:")
        for _, name, description in rows.itertuples(index=False):
            line = f"  {name}".ljust(width) + description
            say(textwrap.fill(line, 100, subsequent_indent=" " * width))
