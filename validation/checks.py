"""Verdicts worked out from numbers, and the misses among them that are known."""

import math
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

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


@dataclass
class Checks:
    """The checks of one section. Each method records a verdict and returns its Markdown."""

    known: list[KnownMiss] = field(default_factory=list)
    names: set[str] = field(default_factory=set)
    misses: dict[str, float] = field(default_factory=dict)

    def within(self, name: str, gap: float, limit: float) -> str:
        """Check that a gap is no larger than its limit. One that is NaN misses."""
        if name in self.names:
            raise ValueError(f"Two checks are named {name!r}.")
        self.names.add(name)
        if abs(gap) <= limit:
            return ""
        self.misses[name] = abs(float(gap))
        return " **missed**"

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

    def summary(self) -> str:
        """Return the count of checks met, and every miss with its cause, as Markdown."""
        unexplained = self.unexplained()
        explained = self.misses.keys() - unexplained
        lines = [f"- **Unexplained miss:** {name}." for name in unexplained]
        for each in self.known:
            if names := [name for name in each.gaps if name in explained]:
                lines.append(f"- **Known miss** ({'; '.join(names)}). {each.cause}")
        lines += [f"- Listed as known, but not missed: {name}." for name in self.no_longer_missed()]
        count = f"Checks met: {len(self.names) - len(self.misses)} of {len(self.names)}."
        return "\n\n".join(filter(None, [count, "\n".join(lines)]))


def pair(ours: float, theirs: float, digits: int = 0, limit: float = math.inf) -> str:
    """Return our figure, the published one and their gap, more finely under a tight limit."""
    gap = f"{ours / theirs - 1:+.{2 if limit < 0.02 else 1}%}"
    return f"{ours:,.{digits}f} / {theirs:,.{digits}f} ({gap})"


def least_ess(diagnostics: dict[str, Any]) -> float:
    """Return the lesser of a sampled fit's bulk and tail effective sample sizes."""
    return min(diagnostics["min_ess_bulk"], diagnostics["min_ess_tail"])
