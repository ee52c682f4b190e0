"""Bayesian herring stock assessment."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_herring.classical import rct3, shepherd_nicholson, spawn_index
    from bayes_herring.commands import assess, build, check, convert, report
    from bayes_herring.commands import catalogue as list  # noqa: F401
    from bayes_herring.errors import AssessmentWarning, InputError
    from bayes_herring.fit import Fit, load
    from bayes_herring.formats import from_tables, read
    from bayes_herring.model.age_counts import effective_sample_size
    from bayes_herring.stock import Stock
    from bayes_herring.studies.bootstrap import bootstrap
    from bayes_herring.studies.closed_loop import mse
    from bayes_herring.studies.comparison import compare
    from bayes_herring.studies.management import advise
    from bayes_herring.studies.operating_model import OperatingModel
    from bayes_herring.studies.prior_sensitivity import sensitivity
    from bayes_herring.studies.q_prior import q_prior
    from bayes_herring.studies.regression_hindcast import regression_hindcast
    from bayes_herring.studies.replay import replay
    from bayes_herring.studies.retrospective import retro
    from bayes_herring.studies.simulation import simulate
    from bayes_herring.studies.study import Study

# `list` is public too, but `import *` must not hide Python's own.
__all__ = [
    "AssessmentWarning",
    "Fit",
    "InputError",
    "OperatingModel",
    "Stock",
    "Study",
    "advise",
    "assess",
    "bootstrap",
    "build",
    "check",
    "compare",
    "convert",
    "effective_sample_size",
    "from_tables",
    "load",
    "mse",
    "q_prior",
    "rct3",
    "read",
    "regression_hindcast",
    "replay",
    "report",
    "retro",
    "sensitivity",
    "shepherd_nicholson",
    "simulate",
    "spawn_index",
]

# Each is imported on first use, so that `--help` is instant.
_HOMES = {
    "classical": "rct3 shepherd_nicholson spawn_index",
    "commands": "assess build check convert list report",
    "errors": "AssessmentWarning InputError",
    "fit": "Fit load",
    "formats": "from_tables read",
    "model.age_counts": "effective_sample_size",
    "stock": "Stock",
    "studies.bootstrap": "bootstrap",
    "studies.closed_loop": "mse",
    "studies.comparison": "compare",
    "studies.management": "advise",
    "studies.operating_model": "OperatingModel",
    "studies.prior_sensitivity": "sensitivity",
    "studies.q_prior": "q_prior",
    "studies.regression_hindcast": "regression_hindcast",
    "studies.replay": "replay",
    "studies.retrospective": "retro",
    "studies.simulation": "simulate",
    "studies.study": "Study",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("bayes-herring")
    for module, names in _HOMES.items():
        if name in names.split():
            home = import_module(f"bayes_herring.{module}")
            return getattr(home, "catalogue" if name == "list" else name)
    raise AttributeError(f"module 'bayes_herring' has no attribute '{name}'")


def __dir__() -> Any:
    return [*__all__, "list", "__version__"]
