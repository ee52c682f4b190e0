"""The list of everything that the package ships."""

import pandas as pd

from bayes_herring import io
from bayes_herring._util import library
from bayes_herring._util.files import read_toml
from bayes_herring.advice.harvest_rules import HarvestRule

_LABELS: dict[library.Kind, str] = {"models": "model", "priors": "priors", "scenarios": "scenario"}


def list() -> pd.DataFrame:
    """List the bundled examples, models, prior sets, scenarios and harvest rules.

    Returns
    -------
    pandas.DataFrame
        A row for each, with its `kind` (example, model, priors, scenario or rule), the `name`
        that other functions accept, and a `description`.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> "herring" in bh.list().query("kind == 'model'")["name"].values
    True
    """
    rows = [("example", name, text) for name, text in io.EXAMPLES.items()]
    for kind, label in _LABELS.items():
        files = library.shipped(kind).items()
        rows += [(label, name, read_toml(path).get("description", "")) for name, path in files]
    rules = HarvestRule.forms().items()
    rows += [("rule", name, (rule.__doc__ or "").splitlines()[0]) for name, rule in rules]
    return pd.DataFrame(rows, columns=["kind", "name", "description"])
