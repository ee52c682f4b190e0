"""What the sections of the validation share: the data's place, stored numbers and tables."""

import os
import pickle
import re
import shutil
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Any

import bayes_herring as bh
from bayes_herring._util.files import replacing

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("BAYES_HERRING_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
TABLES = DATA.parent / "tables"  # the publications' own tables


@dataclass
class Store:
    """Measured numbers on disk, so that a crash or a change of wording costs no refit.

    Nothing from an earlier run is used unless `reuse` is set. `versions` collects the versions
    of the package that measured the numbers handed out.
    """

    folder: Path
    reuse: bool = False
    versions: set[str] = field(default_factory=set)
    _fresh: set[Path] = field(default_factory=set)

    def get(self, name: str, measure: Callable[[], Any]) -> Any:
        """Return the numbers stored under a name, or measure and store them."""
        path = self.folder / f"{re.sub(r'[^\w.+-]+', '_', name)}.pickle"
        if not (path in self._fresh or (self.reuse and path.exists())):
            began = time.perf_counter()
            record = pickle.dumps((version(), measure()))
            self.folder.mkdir(parents=True, exist_ok=True)
            with replacing(path) as temporary:
                temporary.write_bytes(record)
            self._fresh.add(path)
            print(f"{name}: {time.perf_counter() - began:.0f} s", flush=True)
        measured_by, numbers = pickle.loads(path.read_bytes())
        self.versions.add(measured_by)
        return numbers

    def study_folder(self, name: str) -> Path:
        """Return a folder for a long study, from which it resumes if `reuse` is set."""
        if not self.reuse:
            shutil.rmtree(self.folder / name, ignore_errors=True)
        return self.folder / name


STORE = Store(ROOT / "runs" / "validation")


def measured(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep a function's result in `STORE`. It must return plain numbers, arrays or tables."""

    @wraps(function)
    def stored(*arguments: str | float) -> Any:
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        return STORE.get(" ".join([name, *map(str, arguments)]), lambda: function(*arguments))

    return stored


def version() -> str:
    """Return the last commit that changed the package, or its version outside a repository."""
    commands = (["log", "-1", "--format=%h"], ["status", "--porcelain"])
    try:
        commit, changes = (
            subprocess.check_output(
                ["git", *each, "bayes_herring"], cwd=ROOT, text=True, stderr=subprocess.DEVNULL
            ).strip()
            for each in commands
        )
    except (OSError, subprocess.CalledProcessError):
        return f"version {bh.__version__}"
    return f"commit {commit}" + " and uncommitted changes" * bool(changes)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
