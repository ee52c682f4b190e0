"""Run the named sections, or all, rewrite their parts of docs/validation.md, and judge them."""

import argparse
import re
import sys
import textwrap
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name

import bayes_herring as bh
from validation.checks import Checks, known_misses
from validation.common import DATA, ROOT, STORE

# Each function takes a `Checks` and returns Markdown, starting with its own `##` heading.
SECTIONS = {
    "iscam": "iscam:section",
    "default_model": "default_model:section",
    "pymc": "default_model:pymc_section",
    "default_choice": "default_choice:section",
    "sensitivity": "sensitivity:section",
    "british_columbia": "british_columbia:section",
    "bc_sampling": "british_columbia:sampling",
    "siscah": "siscah:section",
    "siscah_ensemble": "siscah:closed_loop",
    "siscah_parts": "siscah:parts",
    "alaska": "alaska:section",
    "alaska_thesis": "alaska:thesis",
    "catch_at_age": "catch_at_age:section",
    "classical": "classical:section",
    "simulation": "simulation:section",
    "fu_experiment": "simulation:fu_experiment",
    "calibration": "simulation:calibration",
    "management": "management:section",
    "closed_loops": "management:closed_loops",
}
PAGE = ROOT / "docs" / "validation.md"
HEAD = """# Validation

`make validate` writes this page, in about an hour of CPU time, from the agencies' files in
`BAYES_HERRING_REFERENCE_DATA`. `python -m validation NAME` rewrites one section. The numbers are
kept in `runs/validation`, and `--reuse` takes them from there, to resume a run or change the text.

A pair of figures is ours / theirs. No prior, seed or tolerance was chosen to meet a figure, and one
outside its aim is marked **missed**. Each section ends with its misses and their causes. The run
fails on any miss that is not in `validation/known_misses.toml`, or is larger than is listed there.
"""


def wrapped(block: str) -> str:
    """Return a paragraph or list in even lines, and a heading or table as it is."""
    if block.startswith(("#", "|")):
        return block
    listed = block.startswith("- ")
    options = {"subsequent_indent": "  " * listed, "break_on_hyphens": False}
    items = re.split(r"\n(?=- )", block) if listed else [block]
    return "\n".join(textwrap.fill(" ".join(each.split()), 100, **options) for each in items)


def write_section(page: Path, name: str, text: str) -> None:
    """Replace one section of the page."""
    parts = re.split(r"<!-- (\w+) -->", page.read_text("utf-8") if page.exists() else "")
    texts = dict(zip(parts[1::2], map(str.strip, parts[2::2]), strict=True))
    texts[name] = "\n\n".join(map(wrapped, re.split(r"\n\n+", text.strip())))
    body = "".join(f"\n<!-- {each} -->\n{texts[each]}\n" for each in SECTIONS if each in texts)
    page.write_text(HEAD + body, "utf-8")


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
        source = f"Measured with {' and '.join(sorted(STORE.versions))}." * bool(STORE.versions)
        write_section(page, name, f"{text}\n\n### Verdict\n\n{source} {checks.summary()}")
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
