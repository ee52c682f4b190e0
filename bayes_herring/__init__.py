"""Bayesian herring stock assessment."""

from typing import Any

import lazy_loader

from bayes_herring._util import caches as _caches

_caches.use_writable_caches()

# The public names are listed in __init__.pyi. Each is imported on first use, so `--help` is quick.
_load, _, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name != "list"]  # `import *` must not hide Python's own


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("bayes-herring")
    return _load(name)


def __dir__() -> Any:
    return [*_names, "__version__"]
