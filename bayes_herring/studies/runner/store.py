"""Tasks' results as plain arrays and JSON, and the fingerprints under which they are kept."""

import dataclasses
import hashlib
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BaseModel

from bayes_herring._util.options import Options
from bayes_herring.fit import Fit

_PLAIN = str | int | float | bool | None


def pack(value: Any) -> bytes:
    """Return numbers, text, bytes, arrays and tables, in any dicts and lists, as an .npz file."""
    arrays: dict[str, Any] = {}

    def outline(part: Any) -> Any:
        if isinstance(part, np.generic):
            return part.item()
        if isinstance(part, _PLAIN):
            return part
        if isinstance(part, list | tuple):
            return [outline(each) for each in part]
        if isinstance(part, Mapping) and all(isinstance(key, _PLAIN | np.generic) for key in part):
            return {"dict": outline(list(part.items()))}
        if isinstance(part, pd.DataFrame) and part.index.names == [None]:
            return {"table": outline([(name, part[name].to_numpy()) for name in part])}
        if isinstance(part, bytes):
            return {"bytes": outline(np.frombuffer(part, np.uint8))}
        if isinstance(part, np.ndarray) and part.dtype == object:
            return {"objects": outline(part.tolist())}
        if isinstance(part, np.ndarray):
            arrays[name := f"array_{len(arrays)}"] = part
            return {"array": name}
        raise TypeError(f"a task cannot return this {type(part).__name__}")

    text, buffer = json.dumps(outline(value)), io.BytesIO()
    np.savez(buffer, outline=np.frombuffer(text.encode(), np.uint8), **arrays)
    return buffer.getvalue()


def unpack(content: bytes) -> Any:
    """Undo `pack`. Tuples come back as lists, and a table's rows are numbered afresh."""
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:

        def restore(part: dict[str, Any]) -> Any:
            ((kind, held),) = part.items()
            return {
                "dict": dict,
                "table": lambda columns: pd.DataFrame(dict(columns)),
                "bytes": np.ndarray.tobytes,
                "objects": lambda cells: np.array(cells, dtype=object),
                "array": arrays.__getitem__,
            }[kind](held)

        return json.loads(arrays["outline"].tobytes(), object_hook=restore)


class Fingerprints:
    """Digests of inputs by their content. An input that many tasks share is read once."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[Any, bytes]] = {}  # holds the object, so its id stays its own

    def __call__(self, value: Any) -> bytes:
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
            case xr.DataArray():
                return [value.to_dataset(name="values")]
            case xr.Dataset():
                return [(name, v.dims, v.values) for name, v in sorted(value.variables.items())]
            case xr.DataTree():
                # The diagnostics hold timings, which differ between runs of the same fit.
                records = sorted((k, str(v)) for k, v in value.attrs.items() if k != "diagnostics")
                return [records, {path: n.to_dataset() for path, n in value.subtree_with_keys}]
            case Fit():
                return [value.idata]
            case Options():
                return [value.model_dump()]  # leaves out those that cannot change a result
            case BaseModel():
                return list(value)
            case _ if dataclasses.is_dataclass(value):
                return [getattr(value, field.name) for field in dataclasses.fields(value)]
            case Path():
                raise TypeError("give a task a file's content: workers may not share this disk")
        raise TypeError(f"a {type(value).__name__} cannot be an input of a task")
