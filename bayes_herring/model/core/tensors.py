"""PyMC and PyTensor, imported on first use, so that reading a model file is instant."""

from importlib import import_module
from typing import Any

Tensor = Any  # a PyTensor variable, or a NumPy array where nothing about it is estimated


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # introspection must not set off the import
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


pm: Any = _Module("pymc")
pt: Any = _Module("pytensor.tensor")
pytensor: Any = _Module("pytensor")
