"""Digests of a task's inputs, and of the user's code in them, under which its result is kept."""

import dataclasses
import hashlib
import inspect
import pickle
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BaseModel

from bayes_herring._util.errors import InputError
from bayes_herring._util.options import Options
from bayes_herring.fit import Fit


class Fingerprints:
    """Digests of inputs by their content. An input that many tasks share is read once."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[Any, bytes]] = {}  # holds the object, so its id stays its own

    def __call__(self, value: Any) -> bytes:
        """Return a value's digest."""
        if id(value) not in self._seen:
            digest = hashlib.sha256(type(value).__qualname__.encode())
            content = self._content(value)
            digest.update(content if isinstance(content, bytes) else b"".join(map(self, content)))
            self._seen[id(value)] = (value, digest.digest())
        return self._seen[id(value)][1]

    def _content(self, value: Any) -> Any:
        match value:
            case bytes() | list() | tuple():
                return value
            case str() | int() | float() | None | np.generic() | range():
                return repr(value).encode()
            case Mapping() if not isinstance(value, xr.Dataset | xr.DataTree):
                return list(value.items())
            case np.ndarray():
                cells = value.tolist() if value.dtype == object else value.tobytes()
                return [value.dtype.str, value.shape, cells]
            case pd.DataFrame():
                return [value.index.to_numpy(), {name: value[name].to_numpy() for name in value}]
            case pd.Series():
                return [value.to_frame("values")]
            case xr.DataArray():
                return [value.to_dataset(name="values")]
            case xr.Dataset():
                return [(name, v.dims, v.values) for name, v in sorted(value.variables.items())]
            case xr.DataTree():
                # The diagnostics hold timings, which differ between runs of the same fit.
                records = sorted((k, str(v)) for k, v in value.attrs.items() if k != "diagnostics")
                return [records, {path: n.to_dataset() for path, n in value.subtree_with_keys}]
            case Fit():
                with suppress(InputError):  # a component that is not defined cannot run either
                    return [value.idata, value.spec]
                return [value.idata]
            case Options():
                return [value.model_dump()]  # leaves out those that cannot change a result
            case BaseModel():
                return [type(value), *value]
            case type():
                return [_UserCode(value).outline(value)]
            case _ if dataclasses.is_dataclass(value):
                return [type(value), *(getattr(value, f.name) for f in dataclasses.fields(value))]
            case Path():
                raise TypeError("give a task a file's content: workers may not share this disk")
        raise TypeError(f"a {type(value).__name__} cannot be an input of a task")


class _UserCode:
    """Outlines a user's class: its methods, and the functions and values that they refer to.

    It reads bytecode, because a class from a notebook has no source file, and a file may have
    been edited since it was imported. A library's code counts by its name alone.
    """

    def __init__(self, kind: type) -> None:
        self._package, self._visited = kind.__module__.partition(".")[0], set[int]()

    def outline(self, value: Any, names: tuple[str, ...] = ()) -> Any:
        """Return plain data that change when the code does. `names` are the attributes in use."""
        match value:
            case type() | FunctionType() | ModuleType():
                return self._definition(value, names)
            case CodeType():
                return [value.co_code, value.co_names, self.outline(value.co_consts)]
            case property():
                return self.outline(value.fget)
            case cached_property():
                return self.outline(value.func)
            case partial():
                return self.outline([value.func, value.args, value.keywords])
            case list() | tuple():
                return [self.outline(each, names) for each in value]
            case set() | frozenset():
                return self.outline(sorted(value, key=repr))
            case dict():
                return self.outline(list(value.items()), names)
            case str() | int() | float() | bytes() | None | np.ndarray() | np.generic():
                return value
            case pd.DataFrame() | pd.Series() | xr.DataArray() | xr.Dataset():
                return value
            case _ if hasattr(value, "__wrapped__"):  # a static or class method, or a decorator
                return self.outline(value.__wrapped__)
            case _ if self._is_users(type(value).__module__):
                return self.outline([type(value), getattr(value, "__dict__", repr(value))])
        try:
            return pickle.dumps(value)
        except Exception:  # at worst the repr holds an address, and the task is run again
            return repr(value)

    def _definition(self, value: Any, names: tuple[str, ...]) -> Any:
        is_module = isinstance(value, ModuleType)
        if not self._is_users(value.__name__ if is_module else value.__module__):
            return value.__name__
        key = hash((id(value), names)) if is_module else id(value)
        if key in self._visited:
            return value.__name__
        self._visited.add(key)
        if is_module:
            return self.outline({n: vars(value)[n] for n in names if n in vars(value)}, names)
        if isinstance(value, type):
            members = {
                name: member
                for name, member in vars(value).items()
                if inspect.isfunction(member) or not name.startswith(("__", "_abc_"))
            }
            return self.outline([value.__bases__, members])
        used = _names_in(value.__code__)
        found = {name: value.__globals__[name] for name in used if name in value.__globals__}
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                found[name] = cell.cell_contents
        return self.outline([value.__code__, value.__defaults__, value.__kwdefaults__, found], used)

    def _is_users(self, module: str | None) -> bool:
        package = (module or "").partition(".")[0]
        if package == "bayes_herring" or package in sys.stdlib_module_names:
            return False
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        installed = {"site-packages", "dist-packages"}.intersection(Path(file).parts)
        return package == self._package or not installed


def _names_in(code: CodeType) -> tuple[str, ...]:
    """Return the global and attribute names that code uses, its inner functions included."""
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return sum(inner, code.co_names)
