"""Spend less time on importing large libraries."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

_RARELY = 100_000  # new objects between collections


@contextmanager
def postponed(name: str) -> Iterator[None]:
    """Let code that runs `import name` meanwhile have a stand-in, which imports it on first use.

    The standard library's lazy modules do not serve: an import statement is enough to load one.
    """

    def withdraw() -> None:
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]

    def forward(attribute: str) -> Any:
        withdraw()
        return getattr(import_module(name), attribute)

    stand_in = ModuleType(name)
    vars(stand_in).update(__getattr__=forward, __file__=None)
    sys.modules.setdefault(name, stand_in)
    try:
        yield
    finally:
        withdraw()


def collect_garbage_rarely() -> None:
    """Look for cycles less often, in a process of our own.

    Imports and graphs make a million objects that last, and by default Python spends a fifth of
    their time in going over them again.
    """
    gc.set_threshold(_RARELY, 5, 5)
    atexit.register(gc.freeze)  # and again as it ends


def collect_garbage_now() -> None:
    """Free a task's draws, in a process that collects rarely and would let them pile up."""
    if gc.get_threshold()[0] == _RARELY:
        gc.collect()
        gc.freeze()  # what is left will last, and the next collection can skip it


def import_arviz() -> None:
    """Import ArviZ's statistics, in a quarter of the time.

    For each optional package that is absent, it would walk the stack through every loaded module.
    """
    if "arviz_base" not in sys.modules:
        with postponed("jax"), postponed("numpyro"):
            import_module("arviz_base")
    import_module("arviz_stats")
