"""Bayesian herring stock assessment."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_herring.commands import assess, build, check, convert, report
    from bayes_herring.commands import catalogue as list  # noqa: F401
    from bayes_herring.errors import AssessmentWarning, InputError
    from bayes_herring.fit import Fit, load
    from bayes_herring.formats import from_tables, read
    from bayes_herring.stock import Stock

# Imported on first use, so that `--help` is instant.
_HOMES = {
    "AssessmentWarning": "errors",
    "Fit": "fit",
    "InputError": "errors",
    "Stock": "stock",
    "advise": "studies.management",
    "bootstrap": "studies.bootstrap",
    "regression_hindcast": "studies.regression_hindcast",
    "replay": "studies.replay",
    "OperatingModel": "studies.operating_model",
    "compare": "studies.comparison",
    "mse": "studies.closed_loop",
    "q_prior": "studies.q_prior",
    "retro": "studies.retrospective",
    "sensitivity": "studies.prior_sensitivity",
    "simulate": "studies.simulation",
    "assess": "commands",
    "build": "commands",
    "check": "commands",
    "convert": "commands",
    "from_tables": "formats",
    "list": "commands:catalogue",
    "load": "fit",
    "read": "formats",
    "report": "commands",
}
# `list` is left out, so that `import *` does not hide Python's own.
__all__ = [
    "AssessmentWarning",
    "Fit",
    "InputError",
    "Stock",
    "assess",
    "build",
    "check",
    "convert",
    "from_tables",
    "load",
    "read",
    "report",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("bayes-herring")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayes_herring' has no attribute '{name}'")
    module, _, other_name = _HOMES[name].partition(":")
    return getattr(import_module(f"bayes_herring.{module}"), other_name or name)


def __dir__() -> Any:
    return [*_HOMES, "__version__"]
