"""Tasks' results as plain arrays and JSON, with no pickle."""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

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
