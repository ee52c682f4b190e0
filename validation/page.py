"""The validation's pages: one table of claims, and an appendix for each section."""

import re
import textwrap
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from validation.checks import Checks
from validation.common import table

HEAD = """# Validation

This page sets the package beside published results, independent calculations and simulated stocks.
Each claim links to an appendix with all its figures, and shows the one that is worst for its
tolerance. No prior, seed or tolerance was chosen to meet a figure. A *distance* is the median over
years of the absolute log ratio of two estimates of biomass. The sources are in the
[bibliography](reference/bibliography.md).
"""
FOOT = """## Measuring again

`make validate` rewrites this page and its appendices, in over an hour of CPU time. It needs the
[agencies' files](reference/bibliography.md#data-and-programs), in the folder that
`BAYES_HERRING_REFERENCE_DATA` names. `python -m validation NAME` rewrites one section, whose name
is that of its appendix's file. The numbers are kept in `runs/validation`, and `--reuse` takes them
from there, to resume a run or change the text. The run fails on any miss that is not in
`validation/known_misses.toml`, or is larger than is listed there.
"""
KEY = """This is an appendix to the [validation](../validation.md), which gives the cause of each
figure marked **missed**. In a pair of figures, ours stands before the slash and the source's after
it."""


@dataclass(frozen=True)
class Claim:
    """A row of the table. See claims.toml for the fields."""

    claim: str
    source: str = ""
    checks: Sequence[str] = ("*",)
    figure: str = ""


def claims(section: str) -> list[Claim]:
    """Return a section's entries in claims.toml."""
    text = Path(__file__).with_name("claims.toml").read_text("utf-8")
    return [Claim(**each) for each in tomllib.loads(text).get(section, [])]


def rows(section: str, title: str, stated: list[Claim], checks: Checks) -> list[list[str]]:
    """Return a row for each claim that has checks. Those that no claim takes get one more."""
    left, found = list(checks.gaps), []
    for claim in [*stated, Claim(f"{title}: other checks" if stated else title)]:
        names = [n for n in left if any(fnmatchcase(n, pattern) for pattern in claim.checks)]
        left = [name for name in left if name not in names]
        if names:
            link = f"[{claim.claim}]({_appendix(section)})"
            found.append([link, claim.source, _figure(claim, names, checks), checks.verdict(names)])
    return found


def write(page: Path, section: str, text: str, checks: Checks, order: Iterable[str]) -> None:
    """Replace one section's appendix, and its rows of the table."""
    text = re.sub(r"^#(#+ )", r"\1", text.strip(), flags=re.M)
    title, *blocks = re.split(r"\n\n+", text)
    appendix = page.parent / _appendix(section)
    appendix.parent.mkdir(exist_ok=True)
    appendix.write_text("\n\n".join(map(_wrapped, [title, KEY, *blocks])) + "\n", "utf-8")

    own = rows(section, title.removeprefix("# "), claims(section), checks)
    header, rule, *new = table(["Claim", "Source", "Figure", "Result"], own).splitlines()
    old = page.read_text("utf-8").splitlines() if page.exists() else []
    lines = [header, rule]
    for name in order:
        lines += new if name == section else [x for x in old if f"]({_appendix(name)}) |" in x]
    page.write_text("\n".join([HEAD, *lines, "", FOOT]), "utf-8")


def _appendix(section: str) -> str:
    return f"validation/{section}.md"


def _figure(claim: Claim, names: list[str], checks: Checks) -> str:
    """Return the gap that is largest for its limit, or else a count of the conditions met."""
    measured = [checks.gaps[name] for name in names if checks.gaps[name].limit]
    if not measured:
        return f"{sum(checks.gaps[name].met for name in names)} of {len(names)} hold"
    worst = max(measured, key=lambda each: (not each.met, each.size / each.limit))
    template = claim.figure or "Gap {gap:.2g} (tolerance {limit:g})"
    return template.format(gap=worst.size, limit=worst.limit)


def _wrapped(block: str) -> str:
    """Return a paragraph or list in even lines, and a heading or table as it is."""
    if block.startswith(("#", "|")):
        return block
    listed = block.startswith("- ")
    options = {"subsequent_indent": "  " * listed, "break_on_hyphens": False}
    items = re.split(r"\n(?=- )", block) if listed else [block]
    return "\n".join(textwrap.fill(" ".join(each.split()), 100, **options) for each in items)
