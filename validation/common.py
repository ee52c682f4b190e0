"""What the sections of the validation share."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("BAYES_HERRING_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
TABLES = DATA.parent / "tables"  # the publications' own tables


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def beside(ours: float, theirs: float, limit: float, digits: int = 0) -> str:
    """Return our figure, the published one and the gap, marked if the gap is over `limit`."""
    gap = ours / theirs - 1
    text = f"{ours:,.{digits}f} / {theirs:,.{digits}f} ({gap:+.{2 if limit < 0.02 else 1}%})"
    return text if abs(gap) <= limit else f"{text} **missed**"
