"""The command for simulation testing."""

from typing import Annotated

import typer

import bayes_herring as bh
from bayes_herring._util.defaults import CHAINS, DRAWS, TUNE
from bayes_herring.cli import options, study_options
from bayes_herring.cli.options import app


@app.command()
def simulate(
    source: Annotated[str, typer.Argument(help="As for `assess`, or a folder that it wrote.")],
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME|FILE", help="A model to test; repeat for more."),
    ] = None,
    scenario: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME|FILE", help="By default self-test; repeat for more."),
    ] = None,
    calibrate: Annotated[
        bool, typer.Option("--calibrate", help="Draw stocks from the prior, and test the ranks.")
    ] = False,
    replicates: Annotated[
        int | None, typer.Option(metavar="N", help="By default 20, or 200 to calibrate.")
    ] = None,
    priors: options.Priors = None,
    control: options.Control = None,
    out: options.Out = None,
    mode: options.Mode = False,
    draws: options.Draws = DRAWS,
    tune: options.Tune = TUNE,
    chains: options.Chains = CHAINS,
    seed: options.Seed = 0,
    scheduler: study_options.Scheduler = None,
    workers: study_options.Workers = None,
) -> None:
    """Fit models to simulated stocks, and compare their estimates with the truth."""
    out = out or options.default_out(source, "-calibration" if calibrate else "-simulation")
    study = bh.simulate(
        source,
        model,
        scenario,
        calibrate=calibrate,
        replicates=replicates,
        priors=priors,
        control=control,
        out=out,
        mode=mode,
        draws=draws,
        tune=tune,
        chains=chains,
        seed=seed,
        scheduler=scheduler,
        workers=workers,
    )
    study_options.conclude(study, out)
