"""The application, and the options and endings that its commands share."""

import re
import sys
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
    help="Bayesian herring stock assessment. Exit status: 0 done, 2 bad input, 3 not converged.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130

Source = Annotated[
    str, typer.Argument(help="A bundled example, stock folder, workbook, or agency file or folder.")
]
Run = Annotated[Path, typer.Argument(help="A folder that `assess` wrote, or a saved fit.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where the results go.")]
Model = Annotated[
    str | None, typer.Option(metavar="NAME|FILE", help="By default the one that suits the data.")
]
Priors = Annotated[str | None, typer.Option(metavar="NAME|FILE", help="Laid over the model's own.")]
Control = Annotated[Path | None, typer.Option(metavar="FILE", help="An iSCAM control file.")]
Mode = Annotated[bool, typer.Option("--mode", help="Stop at the mode, with Laplace intervals.")]
Draws = Annotated[int, typer.Option(metavar="N", help="Draws kept from each chain.")]
Tune = Annotated[int, typer.Option(metavar="N", help="Tuning draws in each chain.")]
Chains = Annotated[int, typer.Option(metavar="N", help="The number of chains.")]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same numbers.")]


def default_out(source: str, suffix: str = "") -> Path:
    """Return a folder under runs/ that is named after a source."""
    name = re.sub(r"[^\w-]+", "-", Path(source).resolve().stem).strip("-") or "stock"
    return Path("runs") / f"{name}{suffix}"


def say(text: object, *, error: bool = False) -> None:
    """Print text as it is, with no markup."""
    print(text, file=sys.stderr if error else sys.stdout, flush=True)
