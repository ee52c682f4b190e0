"""Sphinx's settings. The source folder is the repository, so that plain relative links work."""

import logging
import re
import shutil
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT))

from bayes_herring import __version__  # noqa: E402
from docs.site import contents, reference  # noqa: E402

logging.getLogger("pytensor.configparser").setLevel(logging.WARNING)

project = html_title = "bayes_herring"
release = __version__
root_doc = "README"
include_patterns = ["*.md", "docs/**.md", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "runs"]

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
highlight_language = "text"

default_role = "code"
autodoc_typehints = "none"  # the docstrings give the types
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["style.css"]
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"  # browsers draw it themselves, so the site works offline


def _mathml(node: nodes.Element, display: str) -> str:
    """Return an equation's MathML, with the space around function names that TeX would give."""
    text = convert(node.astext(), display=display)
    return re.sub(r"<mi>([a-z]{2,})</mi>", r'<mi class="function">\1</mi>', text)


def inline_math(translator: HTML5Translator, node: nodes.math) -> None:
    """Write an equation within a line."""
    translator.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def block_math(translator: HTML5Translator, node: nodes.math_block) -> None:
    """Write a displayed equation."""
    translator.body.append(f'<div class="equation">{_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def complete(app: Sphinx, name: str, source: list[str]) -> None:
    """Add to a page its generated parts, and the navigation that hangs from it."""
    source[0] = reference.filled(source[0])
    if name == root_doc:
        source[0] += _toctree(["/docs/README"])
        for caption, pages in contents.sections().items():
            names = [f"/{page.relative_to(ROOT).with_suffix('').as_posix()}" for page in pages]
            source[0] += _toctree(names, f":caption: {caption}\n")
    elif name == "docs/validation":
        source[0] += _toctree(re.findall(r"\]\((validation/\w+)\.md\)", source[0]))


def _toctree(pages: list[str], options: str = "") -> str:
    return f"\n```{{toctree}}\n:hidden:\n{options}\n" + "\n".join(dict.fromkeys(pages)) + "\n```\n"


def add_index(app: Sphinx, error: Exception | None) -> None:
    """Give the front page the name that web servers look for."""
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    """Register the functions above."""
    app.add_html_math_renderer("mathml", (inline_math, None), (block_math, None))
    app.connect("source-read", complete)
    app.connect("build-finished", add_index)
