"""The manual's pages, in the order that docs/README.md lists them."""

import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]


def sections() -> dict[str, list[Path]]:
    """Return the pages under each heading: the first link of each item of its list."""
    _, *parts = re.split(r"^## (.*)", (DOCS / "README.md").read_text("utf-8"), flags=re.M)
    return {
        heading: [
            (DOCS / link).resolve() for link in re.findall(r"^- \[.*?\]\((.*?)\)", text, re.M)
        ]
        for heading, text in zip(parts[::2], parts[1::2], strict=True)
    }
