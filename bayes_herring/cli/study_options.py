"""The options and the ending that all studies share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayes_herring.cli.options import NOT_CONVERGED, say

if TYPE_CHECKING:
    from bayes_herring.studies.study import Study

Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of local cores.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="The most tasks at once; by default one a core.")
]


def conclude(study: "Study", out: Path) -> None:
    """Print a study that has been written, and exit with 3 if a fit failed or did not converge."""
    say(f"{study}\n\nReport: {out / 'report.html'}")
    if not study.converged:
        raise typer.Exit(NOT_CONVERGED)
