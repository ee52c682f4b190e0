"""A progress bar for terminals and Jupyter, which stays out of logs."""

import html
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], None]


def announce(text: str, show: bool = True) -> None:
    """Print a line about the work in hand, apart from the results."""
    if show and sys.stderr is not None:
        print(text, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(label: str, total: int, show: bool = True) -> Iterator[Advance]:
    """Yield a function to call with the number done so far."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if show and hasattr(shell, "kernel"):
        display = sys.modules["IPython"].display

        def bar(done: int) -> dict[str, str]:
            count = f"{done:,} of {total:,}"
            meter = f'<progress max="{total}" value="{done}"></progress>'
            return {"text/html": f"{html.escape(label)} {meter} {count}", "text/plain": count}

        handle = display.display(bar(0), display_id=True, raw=True)
        try:
            yield lambda done: handle.update(bar(done), raw=True)
        finally:
            handle.update({"text/html": "", "text/plain": ""}, raw=True)
    elif show and sys.stderr is not None and sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as progress:
            task = progress.add_task(escape(label), total=total)
            yield lambda done: progress.update(task, completed=done)
    else:
        yield lambda done: None
