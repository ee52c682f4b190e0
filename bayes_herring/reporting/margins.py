"""Place a figure's panels in one pass, from the sizes of their text. Lengths are in points.

Matplotlib's constrained layout takes longer than the drawing itself, since it measures every artist
twice and then draws twice. It stays on the figures that users get, which they may resize or add to.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

from bayes_herring.reporting.figures.layout import LINE, size_of, text_width

_GAP = 4.0  # around each panel, and between its numbers and its label


def arrange(figure: Figure, footer: float = 0.0) -> None:
    """Give a grid of panels equal sizes, leaving `footer` free at the bottom."""
    axes: list[Any] = figure.axes
    rows, columns = axes[0].get_gridspec().get_geometry()
    cells = [(ax.get_subplotspec().rowspan[0], ax.get_subplotspec().colspan[0]) for ax in axes]
    needs = np.zeros((4, rows, columns))
    for ax, (row, column) in zip(axes, cells, strict=True):
        needs[:, row, column] = _needs(ax)
    left, right = needs[:2].max(axis=1) + _GAP
    top, bottom = needs[2:].max(axis=2) + _GAP
    top[0] += max((size_of(legend)[1] + _GAP for legend in figure.legends), default=0)

    page = 72 * figure.get_size_inches()
    width = max((page[0] - left.sum() - right.sum()) / columns, 10)
    height = max((page[1] - footer - top.sum() - bottom.sum()) / rows, 10)
    x = np.cumsum(left + width + right) - width - right
    y = page[1] - np.cumsum(top + height + bottom) + bottom
    for ax, (row, column) in zip(axes, cells, strict=True):
        ax.set_position(np.array([x[column], y[row], width, height]) / np.tile(page, 2))
        # Fixed places spare Matplotlib from measuring the numbers again.
        ax.yaxis.set_label_coords((_GAP + _height(ax.yaxis.label) - left[column]) / width, 0.5)
        ax.xaxis.set_label_coords(0.5, (_GAP + _height(ax.xaxis.label) - bottom[row]) / height)


def _needs(ax: Any) -> tuple[float, float, float, float]:
    """Return the room that a panel's text takes to its left, right, top and bottom."""
    (beside, _), (beneath, places) = _numbers(ax.yaxis), _numbers(ax.xaxis)
    left = max((_width(each) + 2 * _GAP for each in beside), default=0) + _height(ax.yaxis.label)
    numbers = max((_height(each) + 1.5 * _GAP for each in beneath), default=0)
    on_top = ax.xaxis.get_tick_params().get("labeltop", False)
    bottom = numbers * (not on_top) + _height(ax.xaxis.label)

    title = _height(Text(text=ax.get_title("left"), size=11))
    legend = size_of(ax.get_legend())[1] if ax.get_legend() else 0
    top = max(title + _GAP * bool(title), legend, numbers * on_top, _GAP * bool(beside))

    # A number at the end of the x axis overhangs the panel.
    span, right = size_of(ax)[0], 0.0
    for text, place in zip(beneath, places, strict=True):
        half = _width(text) / 2
        left, right = max(left, half - place * span), max(right, half - (1 - place) * span)
    for bar in ax.child_axes:
        right = max(right, (bar.get_tightbbox().x1 - ax.bbox.x1) * 72 / ax.figure.dpi + _GAP)
    return left + _GAP * bool(ax.get_ylabel()), right, top, bottom


def _numbers(axis: Any) -> tuple[list[Text], Any]:
    """Fix an axis's ticks, and return their labels and their places along it, from 0 to 1."""
    if not axis.get_visible():
        return [], []
    ticks, scale = np.asarray(axis.get_majorticklocs(), float), axis.get_transform().transform
    start, end = scale(axis.get_view_interval())
    places = (scale(ticks) - start) / (end - start) if len(ticks) else ticks
    seen = np.abs(places - 0.5) < 0.5 + 1e-9
    if not isinstance(axis.get_major_locator(), FixedLocator):
        axis.set_major_locator(FixedLocator(ticks[seen].tolist()))
    else:
        seen[:] = True
    labels = axis.get_majorticklabels()
    return (labels, places[seen]) if labels else ([], [])


def _width(text: Text) -> float:
    return text_width(text.get_text(), text.get_fontproperties())


def _height(text: Text) -> float:
    return len(text.get_text().splitlines()) * LINE * text.get_fontproperties().get_size_in_points()
