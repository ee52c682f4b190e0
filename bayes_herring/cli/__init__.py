"""The `bayes-herring` command."""

import io
import os
import sys
import warnings
from typing import Any

from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring._util.imports import collect_garbage_rarely
from bayes_herring.cli import assessment, management, simulation, studies  # noqa: F401
from bayes_herring.cli.options import BAD_INPUT, app, say


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input gets one message, and no traceback."""
    os.environ["MPLBACKEND"] = "Agg"
    if arguments is None:  # the process is ours
        collect_garbage_rarely()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal cannot show
    with warnings.catch_warnings():
        show_others, shown = warnings.showwarning, set()

        def show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
            if not issubclass(category, AssessmentWarning):
                show_others(message, category, *rest, **more)
            elif str(message) not in shown:
                shown.add(str(message))
                say(f"Warning: {message}", error=True)

        warnings.showwarning = show
        warnings.simplefilter("always", AssessmentWarning)
        try:
            app(arguments, prog_name="bayes-herring")
        except InputError as error:
            say(f"Error: {error}", error=True)
            sys.exit(BAD_INPUT)
