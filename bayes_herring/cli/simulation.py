"""The command for simulation testing."""

from typing import Annotated, Any

import typer

import bayes_herring as bh
from bayes_herring._util.options import STUDY_OPTIONS
from bayes_herring.cli.options import Out, Priors, SourceOrRun, command, conclude, default_out


@command(*STUDY_OPTIONS)
def simulate(
    source: SourceOrRun,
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
    priors: Priors = None,
    out: Out = None,
    **options: Any,
) -> None:
    """Fit models to simulated stocks, and compare their estimates with the truth."""
    out = out or default_out(source, "-calibration" if calibrate else "-simulation")
    study = bh.simulate(
        source,
        model,
        scenario,
        calibrate=calibrate,
        replicates=replicates,
        priors=priors,
        out=out,
        **options,
    )
    conclude(study, out)
