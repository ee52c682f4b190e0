"""Long names stay inside every figure."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.font_manager import FontProperties

import bayes_herring as bh
from bayes_herring.reporting import rendering
from bayes_herring.reporting.figures import layout, simulation, studies, style
from bayes_herring.reporting.figures.catalogue import applicable

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning"),
]
LONG = "of the northern feeding grounds and the southern spawning banks in early summer"
NAMES = [f"Model {i} {LONG}" for i in range(4)] + ["W" * 90, "$5 " * 40, "北海道のニシン" * 6]


def with_long_names(stock):
    metadata = stock.about.model_dump()
    for kind in ("fleets", "surveys"):
        metadata[kind] = {f"{name} {LONG}": gear for name, gear in metadata[kind].items()}
    tables = {name: stock.values(name) for name in stock.data}
    return bh.Stock.from_arrays(type(stock.about)(**metadata), stock.years, stock.ages, tables)


def faults(drawn):
    """Return the text that leaves a figure or meets a legend or a panel, and any squeezed panel."""
    axes = np.ravel(np.array(drawn, dtype=object))
    figure, found = axes[0].figure, []
    plt.close(figure)
    rendering.png(figure)
    page = figure.bbox.padded(2)
    warnings.filterwarnings("ignore", "Glyph .* missing")  # from the measuring below
    for ax in axes:
        title = [text for text in ax.findobj(plt.Text) if text.get_text() == ax.get_title("left")]
        title = title if ax.get_title("left") else []
        named_ticks = [t for t in ax.get_yticklabels() if len(t.get_text()) > 15]
        legends = [each for each in (ax.get_legend(), *figure.legends) if each]
        axis_labels = [axis.label for axis in (ax.xaxis, ax.yaxis) if axis.get_visible()]
        for artist in (*title, *named_ticks, *legends, *axis_labels):
            box = artist.get_window_extent()
            if box.width and not (page.contains(*box.p0) and page.contains(*box.p1)):
                found.append(f"clipped: {artist}")
        if (
            title
            and legends
            and title[0].get_window_extent().overlaps(legends[0].get_window_extent())
        ):
            found.append(f"under the legend: {title[0]}")
        whole = ax.get_tightbbox().padded(-2)
        if any(whole.overlaps(other.bbox) for other in axes if other is not ax):
            found.append(f"over another panel: {ax}")
        if min(ax.bbox.size) < 0.5 * figure.dpi:
            found.append(f"squeezed: {ax}")
    return found


@pytest.mark.parametrize("example", ["haida-gwaii", "iceland"])
def test_a_fits_figures_hold_long_names_of_gears(example):
    advice = bh.assess(with_long_names(bh.read(example).since(1981)), mode=True, draws=20).advice
    found = {each.name: faults(each.draw(advice, table)) for _, each, table in applicable(advice)}
    assert len(found) > 12
    assert {name: each for name, each in found.items() if each} == {}


def table():
    cells = pd.MultiIndex.from_product([NAMES, range(2000, 2006)], names=["model", "year"])
    rows = pd.DataFrame({"median": np.arange(len(cells)) + 2.0}, cells).reset_index()
    numbers = dict.fromkeys(("observed", "pareto_k", "md", "sum_of_squares"), rows["median"])
    names = dict.fromkeys(("scenario", "factor", "level"), rows["model"])
    return rows.assign(
        **numbers | names,
        lower=1.0,
        upper=50.0,
        change=rows["median"] / 20 - 1,
        data=rows["year"].astype(str) + LONG,
        quantity="spawning_biomass",
        status="converged",
        kind="index",
        gear=LONG,
        age=np.nan,
        peel=0,
        elpd_difference=-rows["median"],
        difference_se=1.0,
    )


@pytest.mark.parametrize(
    "plot",
    [
        lambda ax: studies.peels(table(), ax),
        lambda ax: studies.forecasts(table(), ax),
        lambda ax: studies.overlay(table(), "model", ax),
        lambda ax: studies.tornado(table(), ax),
        lambda ax: studies.misfit(table(), ax),
        lambda ax: studies.replicates(table(), ax),
        lambda ax: studies.differences(table().drop_duplicates("model"), ax),
        lambda ax: studies.pareto_k(table(), 0.7, ax),
        lambda ax: simulation.boxes(table(), "md", "Mean deviation", ax),
        lambda ax: simulation.bias_by_year(table(), ax),
    ],
)
def test_a_studys_figures_hold_long_names_of_models(plot):
    assert faults(style.draw(plot)) == []


def test_the_check_sees_a_clipped_title():
    [ax] = style.panels(None)
    ax.set_title(2 * LONG, loc="left")
    assert faults(ax)[0].startswith("clipped")


def test_wrapping_keeps_a_name_whole_or_keeps_both_its_ends():
    font = FontProperties(size=10)
    assert layout.wrap(LONG, 200, font).split() == LONG.split()
    first, _, last = layout.wrap(f"First {LONG} {LONG} 2024", 100, font).split("\n")
    assert first.startswith("First") and last.endswith("2024")
