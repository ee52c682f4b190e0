"""Run the named sections, or all of them, and rewrite their parts of docs/validation.md."""

import re
import sys
import textwrap
from importlib import import_module

from validation.common import DATA, ROOT

# Each is a module whose `section()` returns Markdown, starting with its own `##` heading.
SECTIONS = (
    "iscam",
    "default_model",
    "sensitivity",
    "british_columbia",
    "alaska",
    "catch_at_age",
    "classical",
    "simulation",
    "management",
)
PAGE = ROOT / "docs" / "validation.md"
HEAD = """# Validation

`make validate` writes this page; `python -m validation NAME` rewrites one section. It reads the
agencies' files from `BAYES_HERRING_REFERENCE_DATA`. A pair of figures is ours / theirs. No prior,
seed or tolerance was chosen to meet a figure, and one outside its aim is marked **missed**.
"""


def wrapped(block: str) -> str:
    """Return a paragraph in even lines, and a heading, table or list as it is."""
    if re.search(r"^(#|\||- |```)", block, re.MULTILINE):
        return block
    return textwrap.fill(" ".join(block.split()), 100, break_on_hyphens=False)


def main(names: list[str]) -> None:
    """Rewrite the page after each section, so that a long run can be stopped."""
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"No section {unknown.pop()}. Choose from: {', '.join(SECTIONS)}.")
    if not DATA.is_dir():
        sys.exit(f"No agency data in {DATA}. Set BAYES_HERRING_REFERENCE_DATA.")
    for name in names or SECTIONS:
        text = import_module(f"validation.{name}").section().strip()
        text = "\n\n".join(map(wrapped, re.split(r"\n\n+", text)))
        print(text, end="\n\n", flush=True)
        parts = re.split(r"<!-- (\w+) -->", PAGE.read_text("utf-8") if PAGE.exists() else "")
        page = dict(zip(parts[1::2], map(str.strip, parts[2::2]), strict=True)) | {name: text}
        body = "".join(f"\n<!-- {each} -->\n{page[each]}\n" for each in SECTIONS if each in page)
        PAGE.write_text(HEAD + body, "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
