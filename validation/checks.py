"""Verdicts worked out from numbers, and the misses among them that are known."""

import math
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

CONVERGENCE = "Converged (attempts, million gradients)"  # the heading for `Checks.converged`


@dataclass(frozen=True)
class KnownMiss:
    """Checks that miss for one cause, each with the largest gap that the cause accounts for."""

    cause: str
    gaps: dict[str, float]


def known_misses(section: str) -> list[KnownMiss]:
    """Return a section's entries in known_misses.toml."""
    text = Path(__file__).with_name("known_misses.toml").read_text("utf-8")
    return [KnownMiss(**each) for each in tomllib.loads(text).get(section, [])]


class Gap(NamedTuple):
    """A check's absolute gap, and its limit, which is 0 for a condition."""

    size: float
    limit: float

    @property
    def met(self) -> bool:
        """Whether the gap is within its limit. One that is NaN is not."""
        return self.size <= self.limit


@dataclass
class Checks:
    """The checks of one section. Each method records a verdict and returns its Markdown."""

    known: list[KnownMiss] = field(default_factory=list)
    gaps: dict[str, Gap] = field(default_factory=dict)

    @property
    def misses(self) -> dict[str, float]:
        """The gap of each check that is not met."""
        return {name: gap.size for name, gap in self.gaps.items() if not gap.met}

    def within(self, name: str, gap: float, limit: float) -> str:
        """Check that a gap is no larger than its limit."""
        if name in self.gaps:
            raise ValueError(f"Two checks are named {name!r}.")
        self.gaps[name] = Gap(abs(float(gap)), limit)
        return "" if self.gaps[name].met else " **missed**"

    def holds(self, name: str, met: bool) -> str:
        """Check a condition."""
        return self.within(name, 0 if met else 1, 0)

    def claim(self, name: str, met: bool, sentence: str) -> str:
        """Check a conclusion, and state it only if the numbers bear it out."""
        mark = self.holds(name, met)
        return f'The figures do not bear out "{sentence}"{mark}' if mark else sentence

    def beside(self, name: str, ours: float, theirs: float, limit: float, digits: int = 0) -> str:
        """Check that our figure is within a proportion `limit` of the published one."""
        return pair(ours, theirs, digits, limit) + self.within(name, ours / theirs - 1, limit)

    def converged(self, name: str, diagnostics: dict[str, Any]) -> str:
        """Check that a sampled fit converged, and say at what cost."""
        met = diagnostics["converged"]
        cost = f"{len(diagnostics['attempts'])}, {diagnostics['gradients'] / 1e6:.2f}"
        return f"{'yes' if met else 'no'} ({cost}){self.holds(f'{name} converges', met)}"

    def unexplained(self) -> dict[str, float]:
        """Return the misses that are not known, or are larger than their cause accounts for."""
        allowed = {name: gap for each in self.known for name, gap in each.gaps.items()}
        return {name: gap for name, gap in self.misses.items() if not gap <= allowed.get(name, 0)}

    def no_longer_missed(self) -> list[str]:
        """Return the known misses that did not occur."""
        return [name for each in self.known for name in each.gaps if name not in self.misses]

    def verdict(self, names: list[str]) -> str:
        """Return whether these checks are met, with the cause of each miss, as Markdown."""
        missed, unexplained = self.misses.keys() & set(names), self.unexplained()
        if not missed:
            return "Met"
        count = f" in {len(missed)} of {len(names)}" * (len(names) > 1)
        causes = [each.cause for each in self.known if (missed - set(unexplained)) & set(each.gaps)]
        causes += [f"**Unexplained:** {name}." for name in names if name in unexplained]
        return " ".join([f"**Missed**{count}.", *causes])


def pair(ours: float, theirs: float, digits: int = 0, limit: float = math.inf) -> str:
    """Return our figure, the published one and their gap, more finely under a tight limit."""
    gap = f"{ours / theirs - 1:+.{2 if limit < 0.02 else 1}%}"
    return f"{ours:,.{digits}f} / {theirs:,.{digits}f} ({gap})"


def least_ess(diagnostics: dict[str, Any]) -> float:
    """Return the lesser of a sampled fit's bulk and tail effective sample sizes."""
    return min(diagnostics["min_ess_bulk"], diagnostics["min_ess_tail"])
