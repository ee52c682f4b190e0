"""Keep numbers short, and users' long names inside a figure. Lengths are in points."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FixedLocator, Formatter

_MARGIN = 0.14  # of a figure's width, for the y axis's numbers and label
_MAX_COLUMNS = 6
LINE = 1.25  # a line's height, in font sizes
_ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"


class Numbers(Formatter):
    """Tick labels, over `factor` for as long as the axis's label has the word that says so.

    The data stay in their own unit, and so do the numbers if a user labels the axis again.
    """

    def __init__(self, factor: float = 1.0, word: str = "") -> None:
        self.factor, self.word = factor, word

    def __call__(self, x: float, pos: int | None = None) -> str:
        """Return a tick's label."""
        is_stated = self.word in self.axis.get_label_text()  # type: ignore[union-attr]
        return f"{x / self.factor if is_stated else x:z,.10g}".replace(
            "-", "\N{MINUS SIGN}", int(x < 0)
        )


class Short(Numbers):
    """Tick labels of three figures for a small panel, whose data may be logarithms to base 10."""

    def __init__(self, is_logged: bool) -> None:
        self.is_logged = is_logged

    def __call__(self, x: float, pos: int | None = None) -> str:
        """Return a tick's label."""
        value = 10**x if self.is_logged else round(x, 12)
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:z.3g}"


@contextmanager
def quietly() -> Iterator[None]:
    """Silence the warnings of drawing that a user can do nothing about."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        yield


def wrap(text: str, width: float, font: FontProperties, max_lines: int = 3) -> str:
    """Break text into lines of at most `width`; if there are too many, drop its middle."""
    if text_width(text, font) <= width:
        return text
    lines = [""]
    for word in re.findall(r"\s*[^\s_/-]*[_/-]?", text.replace("\n", " ")):
        # A word that is too long for any line is broken by character; `\$` is one character.
        for part in [word] if text_width(word, font) <= width else re.findall(r"\\\$|.", word):
            if lines[-1] and text_width(lines[-1] + part, font) > width:
                lines.append(part.lstrip())
            else:
                lines[-1] += part
    if len(lines) > max_lines:  # similar names usually differ at one end
        cut = lines[max_lines - 2]
        cut = cut if text_width(cut + _ELLIPSIS, font) <= width else cut[:-2].rstrip("\\")
        lines = [*lines[: max_lines - 2], cut + _ELLIPSIS, lines[-1]]
    return "\n".join(lines)


def panel_width(ax: Axes) -> float:
    """Return about how wide an axes will be once the figure is laid out."""
    whole = 72 * _figure(ax).get_figwidth()
    if (place := ax.get_subplotspec()) is None or _figure(ax).get_layout_engine() is None:
        return whole * ax.get_position().width
    columns = place.get_gridspec().ncols
    return max(whole * len(place.colspan) / columns - whole * _MARGIN / columns**0.5, 30)


def legend_options(labels: Sequence[str], width: float, size: float = 9) -> dict[str, Any]:
    """Return the labels and the number of columns of a legend that is no wider than `width`."""
    font, key = FontProperties(size=size), 3 * size
    labels = [wrap(label, width - key - size, font) for label in labels]
    widths = np.array([text_width(label, font) for label in labels]) + key + 2 * size

    def fits(columns: int) -> bool:
        return sum(each.max() for each in np.array_split(widths, columns)) <= width

    columns = max(filter(fits, range(1, min(len(labels), _MAX_COLUMNS) + 1)), default=1)
    return {"labels": labels, "ncols": columns, "fontsize": size}


def fit_text(axes: Sequence[Axes], resize: bool) -> None:
    """Wrap the titles and labels of some axes. With `resize`, heighten their figure to suit."""
    figure, extra = _figure(axes[0]), dict[int, float]()
    for ax in axes:
        place = ax.get_subplotspec()
        row = place.rowspan.start if place else 0
        extra[row] = max(extra.get(row, 0), _fit_panel(ax))
    if resize:
        legends = sum(max(size_of(each)[1] - 25, 0) for each in figure.legends)
        figure.set_figheight(figure.get_figheight() + (sum(extra.values()) + legends) / 72)


def _fit_panel(ax: Axes) -> float:
    """Wrap one panel's text, and return the height that it needs beyond single lines."""
    width, extra = panel_width(ax), 0.0
    for axis in (ax.yaxis, ax.xaxis):
        is_named = isinstance(axis.get_major_locator(), FixedLocator)
        is_named &= not isinstance(axis.get_major_formatter(), Numbers)
        if is_named and (ticks := axis.get_ticklabels()):
            vertical = axis is ax.yaxis
            room = 0.45 * width if vertical else width / len(ticks)
            taller = max(_wrap(tick, room, 3 if vertical else 8) for tick in ticks)
            axis.set_ticklabels([tick.get_text() for tick in ticks])
            extra += taller * (len(ticks) if vertical else 1)
            if vertical:
                width -= (
                    max(max(text_width(t.get_text(), t.get_fontproperties()) for t in ticks), 40)
                    - 40
                )
    extra += _wrap(ax.xaxis.label, 1.15 * width)
    _wrap(ax.yaxis.label, 72 * _figure(ax).get_figheight() * ax.get_position().height * 1.1)

    legend = ax.get_legend()
    beside, above = size_of(legend) if legend else (0.0, 0.0)
    titles = {ax.get_title(side) for side in ("left", "center", "right")} - {""}
    for child in ax.get_children():
        if isinstance(child, Text) and child.get_text() in titles:
            above = max(above, 20 + _wrap(child, width - beside))
    return extra + max(above - 25, 0)


def _wrap(text: Text, width: float, max_lines: int = 3) -> float:
    """Wrap an artist's text, and return the height of its lines after the first."""
    font = text.get_fontproperties()
    text.set_text(wrap(text.get_text(), width, font, max_lines))
    return text.get_text().count("\n") * LINE * font.get_size_in_points()


def text_width(text: str, font: FontProperties) -> float:
    """Return the width of some text's longest line."""
    return max(_line_width(line, font.copy()) if line else 0 for line in text.split("\n"))


@lru_cache(maxsize=4096)
def _line_width(line: str, font: FontProperties) -> float:
    return text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]


def size_of(artist: Any) -> tuple[float, float]:
    """Return an artist's width and height."""
    width, height = artist.get_window_extent().size * 72 / artist.get_figure(root=True).dpi
    return width, height


def _figure(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure
