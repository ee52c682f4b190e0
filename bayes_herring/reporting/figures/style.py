"""The look that all figures share."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayes_herring._util.errors import InputError
from bayes_herring.reporting.figures import layout

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, SKY, PURPLE, GREY = COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#555555"),
)
WIDTH = 8.0  # inches
STYLE: Any = {
    "axes.prop_cycle": plt.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "font.size": 10,
    "legend.frameon": False,
    "legend.fontsize": 9,
}

# Jupyter switches inline figures on when the first is made. Inside a style, that would be undone.
plt.close(plt.figure())


def draw(function: Callable[[Any], Any], ax: Any = None) -> Any:
    """Call a drawing function in the house style, fit its text, and return its axes."""
    with plt.rc_context(STYLE), _quietly():
        axes = function(ax)
        layout.fit_text(_flat(axes), resize=ax is None)
    return axes


def colour(i: int) -> str:
    """Return the colour of the i-th series."""
    return COLOURS[i % len(COLOURS)]


def plain(text: object) -> str:
    """Return a user's text so that Matplotlib neither typesets it nor hides it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def panels(ax: Any, count: int = 1, height: float = 3.6, columns: int = 1) -> list[Axes]:
    """Return the axes given, or `count` axes of a new figure, in rows of `height` inches."""
    if ax is None:
        columns = min(count, columns)
        rows = -(-count // columns)
        figure = plt.figure(figsize=(WIDTH, min(height * rows, 80)), layout="constrained")
        return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    axes = _flat(ax)
    if len(axes) != count:
        raise InputError(f"This figure has {count} panels. Give `ax` as that many axes.")
    return axes


def for_arviz(axes: list[Axes], data: xr.Dataset, **aesthetics: Any) -> Any:
    """Return an ArviZ plot collection that draws each variable on the next of our axes."""
    from arviz_plots import PlotCollection

    places = {name: np.array(ax, dtype=object) for name, ax in zip(data, axes, strict=True)}
    figure = {"figure": np.array(axes[0].figure, dtype=object)}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(figure), "plot": xr.Dataset(places)})
    return PlotCollection(data, tree, backend="matplotlib", **aesthetics)


def band(ax: Axes, x: Any, rows: pd.DataFrame, color: str = BLUE, label: str | None = None) -> None:
    """Draw a median as a line, over its interval."""
    ax.fill_between(x, rows["lower"], rows["upper"], color=color, alpha=0.2, linewidth=0)
    ax.plot(x, rows["median"], color=color, label=label)


def finish(ax: Axes, y: str, x: str = "Year", from_zero: bool = True) -> Axes:
    """Label the axes, and put any legend above them."""
    ax.set(xlabel=x, ylabel=y)
    numbers = FuncFormatter(lambda value, _: f"{value:,.10g}")
    ax.yaxis.set_major_formatter(numbers)
    if x.startswith(("Year", "Age")):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    else:
        ax.xaxis.set_major_formatter(numbers)
    if from_zero:
        ax.set_ylim(bottom=0)
    handles, labels = ax.get_legend_handles_labels()
    if labels:
        # A title has the left of the same line.
        width = layout.panel_width(ax) * (0.55 if ax.get_title(loc="left") else 1)
        options = layout.legend_options(labels, width, 9 if width > 220 else 8)
        ax.legend(
            handles=handles, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0.2, **options
        )
    return ax


def png(axes: Any, footer: str = "") -> bytes:
    """Return the figure of some axes as a PNG, and close it."""
    figure, buffer = _flat(axes)[0].figure, io.BytesIO()
    if footer:
        figure.supxlabel(footer, fontsize=8, x=0.99, ha="right")
    with _quietly():
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    plt.close(figure)
    return buffer.getvalue()


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        yield


def _flat(axes: Any) -> list[Any]:
    return list(np.ravel(np.array(axes, dtype=object)))
