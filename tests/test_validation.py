"""The validation's verdicts follow from its numbers, and an unexplained miss fails the run."""

import math
from pkgutil import resolve_name

import pytest

from validation import __main__ as command
from validation import classical, page
from validation.checks import Checks, KnownMiss, known_misses
from validation.common import Store

KNOWN = [KnownMiss("The table is misprinted.", {"B0": 0.3})]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run sections that know of one miss. Return the status, the page and what was printed."""
    monkeypatch.setattr(page, "claims", lambda name: [])
    monkeypatch.setattr(command, "known_misses", lambda name: KNOWN * (name == "iscam"))

    def run(**sections):
        status = command.run(sections, tmp_path / "page.md")
        return status, (tmp_path / "page.md").read_text("utf-8"), capsys.readouterr().out

    return run


def figures(**ours):
    def section(checks):
        pairs = (checks.beside(name, x, 100, 0.1) for name, x in ours.items())
        return "## A title\n\n### A part\n\n" + " ".join(pairs)

    return section


def test_a_known_miss_passes_and_is_shown_with_its_cause(run, tmp_path):
    status, text, _ = run(iscam=figures(B0=125, MSY=95))
    assert status == 0
    assert (
        "| [A title](validation/iscam.md) |  | Gap 0.25 (tolerance 0.1) "
        "| **Missed** in 1 of 2. The table is misprinted. |\n" in text
    )
    appendix = (tmp_path / "validation" / "iscam.md").read_text("utf-8")
    assert appendix.startswith("# A title\n")
    assert appendix.endswith("## A part\n\n125 / 100 (+25.0%) **missed** 95 / 100 (-5.0%)\n")


def test_a_section_replaces_only_its_own_rows(run):
    run(alaska=figures(B0=102), iscam=figures(B0=125))
    _, before, _ = run(classical=figures(B0=103))
    _, after, _ = run(alaska=figures(B0=104))
    assert after == before.replace("Gap 0.02 ", "Gap 0.04 ") != before
    assert after.index("iscam.md") < after.index("alaska.md") < after.index("classical.md")


def test_every_check_is_in_one_row_which_shows_the_worst_for_its_limit():
    checks = Checks()
    for name, gap, limit in [("a B0", 0.02, 0.03), ("b B0", -0.03, 0.06), ("stray", math.nan, 1)]:
        checks.within(name, gap, limit)
    checks.holds("a converges", True)
    stated = [
        page.Claim("B0", "A paper", ["* B0"], "{gap:.0%} of {limit:.0%}"),
        page.Claim("Converges", checks=["a *"]),
        page.Claim("Not measured", checks=["c *"]),
    ]
    assert page.rows("x", "X", stated, checks) == [
        ["[B0](validation/x.md)", "A paper", "2% of 3%", "Met"],
        ["[Converges](validation/x.md)", "", "1 of 1 hold", "Met"],
        [
            "[X: other checks](validation/x.md)",
            "",
            "Gap nan (tolerance 1)",
            "**Missed**. **Unexplained:** stray.",
        ],
    ]


@pytest.mark.parametrize(
    ("ours", "name"),
    [
        ({"B0": 125, "MSY": 111}, "MSY"),
        ({"B0": 125, "MSY": 89}, "MSY"),
        ({"B0": 125, "MSY": math.nan}, "MSY"),
        ({"B0": 131}, "B0"),
        ({"B0": math.nan}, "B0"),
    ],
)
def test_a_new_or_larger_miss_fails(run, ours, name):
    status, text, printed = run(iscam=figures(**ours))
    assert status == 1
    assert f"**Unexplained:** {name}." in text
    assert f"FAILED iscam: {name}" in printed


@pytest.mark.parametrize("ours", [{"B0": 101}, {"MSY": 101}])
def test_a_known_miss_that_does_not_occur_is_reported(run, ours):
    status, text, printed = run(iscam=figures(**ours))
    assert status == 0
    assert "known_misses.toml: iscam: B0" in printed
    assert "misprinted" not in text


def test_a_crash_fails_the_run_but_loses_no_section(run):
    run(iscam=figures(B0=125))
    status, text, printed = run(iscam=lambda checks: 1 / 0, alaska=figures(B0=102))
    assert status == 1
    assert "FAILED iscam: crashed" in printed
    assert text.index("Gap 0.25") < text.index("Gap 0.02")


def test_conclusions_and_convergence_are_checked():
    checks = Checks()
    assert checks.claim("one", True, "M is lower.") == "M is lower."
    assert "do not bear out" in checks.claim("two", False, "M is lower.")
    stuck = {"converged": False, "attempts": [{}, {}], "gradients": 2_500_000}
    assert checks.converged("hg", stuck) == "no (2, 2.50) **missed**"
    assert list(checks.unexplained()) == ["two", "hg converges"]
    with pytest.raises(ValueError, match="Two checks"):
        checks.holds("one", True)


def test_a_wrong_harvest_rule_fails_a_real_section(monkeypatch):
    def unexplained():
        classical._harvests(checks := Checks(known_misses("classical")))
        return checks.unexplained()

    assert not unexplained()
    monkeypatch.setitem(classical.CUTOFFS, "HG", 11.0)
    assert list(unexplained()) == ["HG RASM poor"]


def test_stored_numbers_are_used_only_when_asked_for(tmp_path):
    store = Store(tmp_path)
    assert [store.get("a fit", lambda: 1), store.get("a fit", lambda: 2)] == [1, 1]
    assert Store(tmp_path, reuse=True).get("a fit", lambda: 3) == 1
    assert Store(tmp_path).get("a fit", lambda: 4) == 4


@pytest.mark.parametrize("name", command.SECTIONS)
def test_each_section_exists_and_its_known_misses_have_causes(name):
    assert callable(resolve_name(f"validation.{command.SECTIONS[name]}"))
    assert all(each.cause and each.gaps for each in known_misses(name))
    for each in page.claims(name):
        assert each.claim and "{" not in each.figure.format(gap=0.1, limit=0.2)
