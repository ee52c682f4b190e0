"""Figures are the same files whichever process draws them."""

import gc
import sys
import time

import matplotlib.pyplot as plt
import pytest

from bayes_herring.reporting import rendering
from bayes_herring.reporting.figures import style


def figure(top=1.0, label="Catch (t)"):
    def draw(ax):
        [ax] = style.panels(ax)
        ax.plot([2000, 2010], [0, top], label="A fleet")
        return style.finish(ax, label)

    return style.off_screen(draw)[0]


def test_the_second_process_makes_the_same_file():
    with plt.rc_context(plt.rcParamsOrig), rendering.Renderer(2, "A footer") as renderer:
        renderer.add("one", figure())
        deadline = time.monotonic() + 120
        while not renderer._made and renderer._feeder.is_alive() and time.monotonic() < deadline:
            time.sleep(0.02)
        assert renderer._made
        made = renderer.finish()
    assert made == {"one": rendering.png(figure(), "A footer")}
    assert renderer._process.poll() is not None and gc.isenabled()


@pytest.mark.parametrize("fault", ["cannot start", "dies"])
def test_no_figure_is_lost_with_the_second_process(fault, monkeypatch, tmp_path):
    if fault == "cannot start":
        monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with plt.rc_context(plt.rcParamsOrig), rendering.Renderer(2) as renderer:
        if fault == "dies":
            renderer._process.kill()
        renderer.add("one", figure())
        assert renderer.finish() == {"one": rendering.png(figure())}


def test_one_core_or_a_users_own_settings_keep_the_drawing_in_this_process():
    with plt.rc_context(plt.rcParamsOrig), rendering.Renderer(1) as renderer:
        assert renderer._process is None
    with plt.rc_context({"font.family": "serif"}), rendering.Renderer(2) as renderer:
        assert renderer._process is None


@pytest.mark.parametrize(
    ("label", "top", "shown", "tick"),
    [
        ("Catch (t)", 4e3, "Catch (t)", "4,000"),
        ("Catch (t)", 4e6, "Catch (kt)", "4,000"),
        ("Recruits (millions)", 4e4, "Recruits (billions)", "40"),
        ("Index (eggs)", 4e7, "Index (eggs), in millions", "40"),
    ],
)
def test_large_numbers_get_a_larger_unit_until_the_axis_is_labelled_again(label, top, shown, tick):
    [ax] = figure(top, label).axes
    assert (ax.get_ylabel(), ax.yaxis.get_major_formatter()(top)) == (shown, tick)
    assert ax.lines[0].get_ydata()[-1] == top
    ax.set_ylabel("Captures (t)")
    assert ax.yaxis.get_major_formatter()(top) == f"{top:,.0f}"
