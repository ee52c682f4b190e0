"""The validation's verdicts follow from its numbers, and an unexplained miss fails the run."""

import math
from pkgutil import resolve_name

import pytest

from validation import __main__ as command
from validation import classical
from validation.checks import Checks, KnownMiss, known_misses
from validation.common import Store

KNOWN = [KnownMiss("The table is misprinted.", {"B0": 0.3})]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run sections that know of one miss, and return the status, the page and what was printed."""
    monkeypatch.setattr(command, "known_misses", lambda name: KNOWN * (name == "iscam"))

    def run(**sections):
        status = command.run(sections, tmp_path / "page.md")
        return status, (tmp_path / "page.md").read_text("utf-8"), capsys.readouterr().out

    return run


def figures(**ours):
    return lambda checks: " ".join(checks.beside(n, x, 100, 0.1) for n, x in ours.items())


def test_a_known_miss_passes_and_is_shown_with_its_cause(run):
    status, page, _ = run(iscam=figures(B0=125, MSY=95))
    assert status == 0
    assert "125 / 100 (+25.0%) **missed** 95 / 100 (-5.0%)\n" in page
    assert "Checks met: 1 of 2." in page
    assert "**Known miss** (B0). The table is misprinted." in page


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
    status, page, printed = run(iscam=figures(**ours))
    assert status == 1
    assert f"**Unexplained miss:** {name}." in page
    assert f"FAILED iscam: {name}" in printed


@pytest.mark.parametrize("ours", [{"B0": 101}, {"MSY": 101}])
def test_a_known_miss_that_does_not_occur_is_reported(run, ours):
    status, page, printed = run(iscam=figures(**ours))
    assert status == 0
    assert "known_misses.toml: iscam: B0" in printed
    assert "misprinted" not in page


def test_a_crash_fails_the_run_but_loses_no_section(run):
    run(iscam=figures(B0=125))
    status, page, printed = run(iscam=lambda checks: 1 / 0, alaska=figures(B0=102))
    assert status == 1
    assert "FAILED iscam: crashed" in printed
    assert page.index("125 / 100") < page.index("102 / 100")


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
