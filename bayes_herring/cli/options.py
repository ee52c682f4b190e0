"""The application, and the options and exit statuses that its commands share."""

import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer
from pydantic.fields import FieldInfo

from bayes_herring._util.options import Options, expanded, fields_of

if TYPE_CHECKING:
    from bayes_herring.studies.study import Study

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
SourceOrRun = Annotated[str, typer.Argument(help="As for `assess`, or a folder that it wrote.")]
Run = Annotated[Path, typer.Argument(help="A folder that `assess` wrote, or a saved fit.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where the results go.")]
Model = Annotated[
    str | None, typer.Option(metavar="NAME|FILE", help="By default the one that suits the data.")
]
Priors = Annotated[
    str | None, typer.Option(metavar="NAME|FILE", help="Priors that override the model's own.")
]


def command[F: Callable[..., None]](
    *groups: type[Options], without: Iterable[str] = ()
) -> Callable[[F], F]:
    """Register a command, whose `**options` receive a flag for each option of these groups."""
    flags = {
        name: (flag, field.default)
        for name, field in fields_of(groups, without).items()
        if (flag := _flag(name, field))
    }

    def register(function: F) -> F:
        vars(function)["__signature__"] = expanded(function, flags)
        return app.command()(function)

    return register


def _flag(name: str, field: FieldInfo) -> Any:
    """Return Typer's annotation for a shared option, or None if it is for Python only."""
    extra: Any = field.json_schema_extra
    if extra["metavar"] is None:
        return None
    if field.annotation is bool:
        return Annotated[bool, typer.Option(f"--{name.replace('_', '-')}", help=field.description)]
    # Typer takes one type. An option that may be a path or a text is one on the command line.
    kinds = get_args(field.annotation)
    kind = Path | None if Path in kinds else str | None if str in kinds else field.annotation
    return Annotated[kind, typer.Option(metavar=extra["metavar"], help=field.description)]


def default_out(source: str, suffix: str = "") -> Path:
    """Return a folder under runs/ that is named after a source."""
    name = re.sub(r"[^\w-]+", "-", Path(source).resolve().stem).strip("-") or "stock"
    return Path("runs") / f"{name}{suffix}"


def say(text: object, *, error: bool = False) -> None:
    """Print text as it is, with no markup."""
    print(text, file=sys.stderr if error else sys.stdout, flush=True)


def conclude(study: "Study", out: Path) -> None:
    """Print a study that has been written, and exit with 3 if a fit failed or did not converge."""
    say(f"{study}\n\nReport: {out / 'report.html'}")
    if not study.converged:
        raise typer.Exit(NOT_CONVERGED)
