"""The list of everything that the package ships."""

import builtins
from fnmatch import fnmatch

import pandas as pd

from bayes_herring import io
from bayes_herring._util import library
from bayes_herring._util.errors import InputError, suggest
from bayes_herring._util.files import read_toml
from bayes_herring.advice.harvest_rules import HarvestRule

HEADINGS = {
    "example": "Examples",
    "model": "Models",
    "priors": "Priors",
    "scenario": "Scenarios to simulate",
    "rule": "Harvest rules",
}
_KINDS = {"examples": "example", "models": "model", "priors": "priors", "scenarios": "scenario"}
_KINDS |= {"rules": "rule"}
_FOLDERS: dict[str, library.Kind] = {"model": "models", "priors": "priors", "scenario": "scenarios"}
OTHERS = "Others"
# By purpose and then by publication, the defaults first. Each group has the patterns of its names.
_GROUPS = {
    "model": {
        "The defaults": "herring state-space",
        "For any stock with the data": "catch-at-age density-dependent",
        "Agencies' present models: Strait of Georgia": "siscah siscah-*",
        "Agencies' present models: Alaska": "pws sitka",
        "Published models: Martell et al. 2011, British Columbia": "iscam-* hcam hcam-*",
        "Published models: Fu et al. 2004, British Columbia": "easm-* nasm-*",
        "Published models: Schweigert 2000, British Columbia": "asm asm-* rasm escapement",
        "Published models: Hulson, Alaska": "pws-* sitka-*",
        "Published methods: Eero, Iceland": "xsa adapt adapt-* amci",
    },
    "priors": {
        "The default": "default",
        "To try other assumptions": "q-* dive-q-1 weakly-informative",
        "Of published models": "iscam-2011 alaska least-squares",
    },
    "scenario": {
        "For any fit": "self-test new-history",
        "Published: Fu et al. 2004": "fu-*",
        "Published: Martell et al. 2011": "martell-*",
    },
}


def list(kind: str | None = None) -> pd.DataFrame:
    """List the bundled examples, models, prior sets, scenarios and harvest rules.

    Parameters
    ----------
    kind : {"examples", "models", "priors", "scenarios", "rules"}, optional
        The one kind to list. By default all.

    Returns
    -------
    pandas.DataFrame
        A row for each, with its `kind` (example, model, priors, scenario or rule), the `name`
        that other functions accept, and a `description`. The defaults come first.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> bh.list("models")["name"][0]
    'herring'
    """
    return grouped(kind).drop(columns="group")


def grouped(kind: str | None = None) -> pd.DataFrame:
    """Return that list with each row's `group`, which is empty for a kind that has none."""
    if kind is not None and _KINDS.get(kind, kind) not in HEADINGS:
        raise InputError(f"There is nothing called '{kind}' to list. {suggest(kind, _KINDS)}")
    rows: builtins.list[tuple[str, ...]] = []
    for each in HEADINGS if kind is None else [_KINDS.get(kind, kind)]:
        left = _descriptions(each)
        for group, patterns in _GROUPS.get(each, {"": "*"}).items():
            for pattern in patterns.split():
                names = [name for name in left if fnmatch(name, pattern)]
                rows += [(each, name, left.pop(name), group) for name in names]
        rows += [(each, name, description, OTHERS) for name, description in left.items()]
    return pd.DataFrame(rows, columns=["kind", "name", "description", "group"])


def _descriptions(kind: str) -> dict[str, str]:
    if kind == "example":
        return dict(io.EXAMPLES)
    if kind == "rule":
        return {name: (x.__doc__ or "").splitlines()[0] for name, x in HarvestRule.forms().items()}
    files = library.shipped(_FOLDERS[kind]).items()
    return {name: read_toml(path).get("description", "") for name, path in files}
