"""The look that all figures share."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_herring._util.errors import InputError
from bayes_herring.reporting.figures import layout

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, SKY, _, GREY = COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#555555"),
)
CATCH = "#BBBBBB"
WIDTH = 7.2  # inches
STYLE: Any = {
    "axes.prop_cycle": plt.cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # or Matplotlib measures the axes to find it, at every drawing
    "font.size": 10,
    "legend.frameon": False,
    "legend.fontsize": 9,
}
# What a label's unit becomes, from 10,000 up.
_THOUSANDS = {"(t)": "(kt)", "(millions)": "(billions)"}
_MAX_DESCRIBED = 6  # panels
_for_file = ContextVar("for_file", default=False)

# Jupyter switches inline figures on when the first is made. Inside a style, that would be undone.
plt.close(plt.figure())


def draw(function: Callable[[Any], Any], ax: Any = None) -> Any:
    """Call a drawing function in the house style, fit its text, and return its axes."""
    with plt.rc_context(STYLE), layout.quietly():
        axes = function(ax)
        layout.fit_text(flat(axes), resize=ax is None)
    return axes


def off_screen(function: Callable[[Any], Any]) -> tuple[Figure, str]:
    """Draw a figure that no window or notebook shows. Return it, and what it shows in words."""
    token = _for_file.set(True)
    try:
        axes = flat(draw(function))
    finally:
        _for_file.reset(token)
    return axes[0].figure, _described(axes)


def _described(axes: list[Axes]) -> str:
    """Return each panel's title, its axes with their ranges, and its legend."""
    if len(axes) > _MAX_DESCRIBED:
        names = dict.fromkeys(ax.get_title("left") or ax.get_xlabel() for ax in axes)
        words = f"{len(axes)} panels: {'; '.join(filter(None, names))}."
    else:
        words = " ".join(map(_panel_described, axes))
    return " ".join(words.replace(r"\$", "$").split())


def _panel_described(ax: Axes) -> str:
    extents = []
    for axis in (ax.yaxis, ax.xaxis):
        ends, label = axis.get_data_interval(), axis.get_label_text()
        if label and np.isfinite(ends).all() and axis.get_major_locator().__class__ is MaxNLocator:
            digits = 4 if label.startswith("Year") else 2
            low, high = (float(f"{end:.{digits}g}") for end in ends)
            name: Any = axis.get_major_formatter()
            name = name if isinstance(name, layout.Numbers) else "{:g}".format
            label += f" from {name(low)} to {name(high)}"
        extents += [label] * bool(label)
    legend = ax.get_legend()
    series = [each.get_text() for each in legend.get_texts()] if legend else []
    title = f"{ax.get_title('left')}: " * bool(ax.get_title("left"))
    return f"{title}{', against '.join(extents)}{f'; shows {", ".join(series)}' * bool(series)}."


def colour(i: int) -> str:
    """Return the colour of the i-th series."""
    return COLOURS[i % len(COLOURS)]


def plain(text: object) -> str:
    """Return a user's text so that Matplotlib neither typesets it nor hides it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of some size in inches."""
    make: Any = Figure if _for_file.get() else plt.figure
    return make(figsize=(width, height), layout="constrained")


def panels(
    ax: Any, count: int = 1, height: float = 3.2, columns: int = 1, width: float = WIDTH
) -> list[Axes]:
    """Return the axes given, or `count` axes of a new figure, in rows of `height` inches."""
    if ax is None:
        columns = min(count, columns)
        rows = -(-count // columns)
        figure = new_figure(width, min(height * rows, 80))
        grid = figure.add_gridspec(rows, columns)
        return [figure.add_subplot(grid[i]) for i in range(count)]
    axes = flat(ax)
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


def bars(ax: Axes, x: Any, heights: Any, bottom: Any = 0.0, **style: Any) -> None:
    """Draw bars as one artist, which is many times quicker than `ax.bar`."""
    x, bottom, heights = np.broadcast_arrays(*(np.asarray(v, float) for v in (x, bottom, heights)))
    corners_x = x[:, None] + [-0.4, -0.4, 0.4, 0.4]
    corners_y = bottom[:, None] + np.nan_to_num(heights)[:, None] * [0, 1, 1, 0]
    style.setdefault("color", CATCH)
    ax.add_collection(
        PolyCollection(list(np.stack([corners_x, corners_y], axis=-1)), lw=0, **style)
    )
    ax.autoscale_view()


def colour_bar(ax: Axes, shaded: Any, label: str, **options: Any) -> None:
    """Draw the key to some colours beside a panel."""
    bar = ax.figure.colorbar(shaded, cax=ax.inset_axes((1.03, 0, 0.025, 1)), label=label, **options)
    bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=label.startswith("Year"))


def label_axis(axis: Any, label: str, ticks: int = 6) -> None:
    """Label an axis that has its data, in a unit that keeps the numbers short."""
    largest, factor, word = np.abs(axis.get_view_interval()).max(), 1.0, ""
    unit = next((each for each in _THOUSANDS if label.endswith(each)), None)
    if unit and largest >= 1e4:
        factor, word = 1e3, _THOUSANDS[unit]
        label = label.removesuffix(unit) + word
    elif largest >= 1e5:
        factor, word = (1e6, "millions") if largest >= 1e7 else (1e3, "thousands")
        label += f", in {word}"
    axis.set_label_text(label)
    axis.set_major_formatter(layout.Numbers(factor, word))
    if axis.get_scale() != "linear":
        axis.set_minor_locator(plt.NullLocator())
    elif axis.isDefault_majloc:
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))


def finish(ax: Axes, y: str, x: str = "Year", from_zero: bool = True) -> Axes:
    """Label the axes, and put any legend above them."""
    if from_zero:
        ax.set_ylim(bottom=0)
    room = layout.panel_width(ax)
    ticks = int(np.clip(room / 36, 3, 9))
    label_axis(ax.yaxis, y)
    if x.startswith(("Year", "Age")):
        ax.set_xlabel(x)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
    else:
        label_axis(ax.xaxis, x, ticks)
    handles, labels = ax.get_legend_handles_labels()
    if labels:
        # A title has the left of the same line.
        width = room * (0.55 if ax.get_title(loc="left") else 1)
        options = layout.legend_options(labels, width, 9 if width > 220 else 8)
        ax.legend(
            handles=handles, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0.2, **options
        )
    return ax


def flat(axes: Any) -> list[Any]:
    """Return one axes, or any array of them, as a list."""
    return list(np.ravel(np.array(axes, dtype=object)))
