"""Turn figures into PNG files, each drawn once, here and in one other process.

The other process runs this module. It needs only Matplotlib, so keep the imports light.
"""

import gc
import io
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from typing import Any, Self

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from bayes_herring.reporting import margins
from bayes_herring.reporting.figures.layout import quietly

DPI = 144  # two pixels a point, at which text is as wide as `margins` takes it to be


def png(figure: Figure, footer: str = "") -> bytes:
    """Lay a figure out, and return it as a PNG."""
    figure.set_layout_engine("none")
    figure.set_dpi(DPI)
    canvas, file = FigureCanvasAgg(figure), io.BytesIO()
    if footer:
        figure.text(0.99, 3 / 72 / figure.get_figheight(), footer, size=8, ha="right", va="bottom")
    with quietly():
        margins.arrange(figure, footer=11 * bool(footer))
        canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    image.convert("RGB").save(file, "png", dpi=(DPI, DPI), compress_level=3)
    return file.getvalue()


class Renderer:
    """Makes PNGs of figures, in a second process while this one builds the next figures.

    What that process has not begun by `finish` is drawn here, so nothing waits for it to start,
    and nothing is lost if it fails. The files are the same either way.

    Parameters
    ----------
    cores : int, optional
        With 1 there is no second process. By default there is one if there is a core for it.
    footer : str
        Text for the corner of every figure.
    """

    def __init__(self, cores: int | None = None, footer: str = "") -> None:
        self._footer, self._cores = footer, cores or _cores()
        self._figures: dict[str, Figure] = {}
        self._made: dict[str, bytes] = {}
        self._waiting, self._added = deque[str](), threading.Semaphore(0)
        self._process: Any = None
        self._in_hand = threading.Lock()  # held while the other process has a figure

    def __enter__(self) -> Self:
        # Matplotlib makes so many objects that the collector would take a fifth of the time.
        self._collecting = gc.isenabled()
        gc.disable()
        if self._cores > 1 and _has_default_settings():
            with suppress(OSError, ValueError, TypeError):
                self._process = _start()
                self._feeder = threading.Thread(target=self._feed, daemon=True)
                self._feeder.start()
        return self

    def add(self, name: str, figure: Figure) -> None:
        """Queue a figure, which must not be changed again."""
        self._figures[name] = figure
        self._waiting.append(name)
        self._added.release()

    def finish(self) -> dict[str, bytes]:
        """Return every figure's PNG, by name."""
        while name := self._next():
            self._made[name] = png(self._figures[name], self._footer)
        with self._in_hand:
            return {
                name: self._made.get(name) or png(figure, self._footer)
                for name, figure in self._figures.items()
            }

    def __exit__(self, *error: object) -> None:
        if self._process:
            self._waiting.clear()
            self._added.release()
            self._process.kill()
            self._feeder.join()
            with suppress(OSError), self._process:  # closes its pipes, and waits for it
                pass
        if self._collecting:
            gc.enable()

    def _next(self) -> str | None:
        with suppress(IndexError):
            return self._waiting.popleft()
        return None

    def _feed(self) -> None:
        with suppress(Exception):  # whatever it was, `finish` draws that figure itself
            pickle.load(self._process.stdout)  # it is ready
            while self._added.acquire():
                with self._in_hand:
                    if not (name := self._next()):
                        return
                    pickle.dump((self._figures[name], self._footer), self._process.stdin)
                    self._process.stdin.flush()
                    self._made[name] = pickle.load(self._process.stdout)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _has_default_settings() -> bool:
    """Return whether a new process would have this one's fonts and other settings."""
    now, at_start = matplotlib.rcParams, matplotlib.rcParamsOrig
    names = set(now) - {"backend", "backend_fallback", "interactive"}
    return all(now[name] == at_start[name] for name in names)


def _start() -> subprocess.Popen:
    # Neither a fork, which only Linux has safely, nor multiprocessing's spawn, which would run the
    # user's script again.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "MPLBACKEND": "Agg"},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _serve() -> None:
    """Answer each figure on the standard input with its PNG, until the input ends."""
    gc.disable()
    answer = b""
    with suppress(EOFError):
        while True:
            pickle.dump(answer, sys.stdout.buffer)
            sys.stdout.buffer.flush()
            answer = png(*pickle.load(sys.stdin.buffer))


if __name__ == "__main__":
    _serve()
