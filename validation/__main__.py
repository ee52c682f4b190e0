"""Run the named sections, or all, rewrite their rows and appendices in docs/, and judge them."""

import argparse
import sys
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name

import bayes_herring as bh
from validation.checks import Checks, known_misses
from validation.common import DATA, ROOT, STORE
from validation.page import write

# Each function takes a `Checks` and returns Markdown, starting with its own `##` heading.
# claims.toml groups its checks into rows of the page.
SECTIONS = {
    "iscam": "iscam:section",
    "default_model": "default_model:section",
    "pymc": "default_model:pymc_section",
    "default_choice": "default_choice:section",
    "sensitivity": "sensitivity:section",
    "british_columbia": "british_columbia:section",
    "bc_sampling": "british_columbia:sampling",
    "siscah": "siscah:section",
    "siscah_ensemble": "siscah_ensemble:section",
    "siscah_parts": "siscah:parts",
    "alaska": "alaska:section",
    "alaska_thesis": "alaska:thesis",
    "catch_at_age": "catch_at_age:section",
    "state_space": "state_space:sampling",
    "forecast_test": "state_space:forecasts",
    "ices_herring": "state_space:agencies",
    "state_space_calibration": "state_space:calibration",
    "classical": "classical:section",
    "simulation": "simulation:section",
    "fu_experiment": "simulation:fu_experiment",
    "calibration": "simulation:calibration",
    "hyperpriors": "simulation:hyperpriors",
    "management": "management:section",
    "ices_advice": "ices_advice:section",
    "closed_loops": "management:closed_loops",
}
PAGE = ROOT / "docs" / "validation.md"


def run(sections: dict[str, Callable[[Checks], str]], page: Path) -> int:
    """Write each section as it ends. Return 1 if any crashed or has an unexplained miss."""
    failures, notices = [], []
    for name, section in sections.items():
        checks = Checks(known_misses(name))
        STORE.versions.clear()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", bh.AssessmentWarning)  # convergence is checked
                text = section(checks)
        except Exception:  # the other sections are still worth running
            traceback.print_exc()
            failures.append(f"{name}: crashed, so its part of the page is out of date")
            continue
        write(page, name, text, checks, SECTIONS)
        met = len(checks.gaps) - len(checks.misses)
        print(f"{name}: {met} of {len(checks.gaps)} checks met", *sorted(STORE.versions), sep="; ")
        failures += [
            f"{name}: {each} (gap {gap:.3g})" for each, gap in checks.unexplained().items()
        ]
        notices += [f"{name}: {each}" for each in checks.no_longer_missed()]
    for each in notices:
        print(f"No longer missed, so remove it from known_misses.toml: {each}")
    for each in failures:
        print(f"FAILED {each}")
    print(f"Wrote {page}. Failures: {len(failures)}.")
    return int(bool(failures))


def main() -> int:
    """Run the sections that the command line names, and return the exit status."""
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SECTIONS))
    parser.add_argument("--reuse", action="store_true", help="measure only what is not stored")
    options = parser.parse_args()
    if unknown := set(options.names) - set(SECTIONS):
        parser.error(f"No section {unknown.pop()}. Choose from: {', '.join(SECTIONS)}.")
    if not DATA.is_dir():
        parser.error(f"No agency data in {DATA}. Set BAYES_HERRING_REFERENCE_DATA.")
    STORE.reuse = options.reuse
    names = options.names or SECTIONS
    return run({name: resolve_name(f"validation.{SECTIONS[name]}") for name in names}, PAGE)


if __name__ == "__main__":
    sys.exit(main())
