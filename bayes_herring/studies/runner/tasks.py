"""Run a study's many tasks, on local cores or a Dask cluster, and resume where it stopped."""

import hashlib
import threading
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from bayes_herring._util.errors import InputError
from bayes_herring._util.files import replacing
from bayes_herring._util.imports import collect_garbage_now
from bayes_herring._util.options import RUNNER_OPTIONS
from bayes_herring._util.progress import progress_bar
from bayes_herring.inference.options import Sampling
from bayes_herring.studies.runner import pools
from bayes_herring.studies.runner.fingerprints import Fingerprints
from bayes_herring.studies.runner.store import pack, unpack

STORE = "tasks"  # the subfolder of finished tasks
# PyTensor's settings and the thread limits belong to the whole process.
_ONE_AT_A_TIME = threading.RLock()


class Outcome(NamedTuple):
    """A task's `value`, or else the `error` that stopped it. `resumed` means read from disk."""

    value: Any
    error: str | None
    seed: int
    resumed: bool = False


def task_seed(seed: int, key: str) -> int:
    """Return a task's own seed, which depends on nothing but the study's seed and its key."""
    return int.from_bytes(hashlib.sha256(f"{seed}/{key}".encode()).digest()[:4])


@dataclass(frozen=True)
class Runner:
    """Where and how a study's tasks run. Results depend on `seed` and on nothing else here.

    Finished tasks are kept under the folder `out`, if there is one. `scheduler` is the address
    of a Dask scheduler. `workers` caps the tasks that run at once; with 1 and no scheduler,
    they run in this process. `cores` caps the local cores, or those of each task on a cluster.
    """

    out: str | Path | None = None
    seed: int = 0
    scheduler: str | None = None
    workers: int | None = None
    progress: bool = True
    cores: int | None = None

    @classmethod
    def of(cls, out: str | Path | None, options: Mapping[str, Any]) -> "Runner":
        """Return the runner that a command's shared options ask for."""
        return cls(out, **{k: v for group in RUNNER_OPTIONS for k, v in group.of(options)})

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers is {self.workers}. Give 1 or more.")

    @property
    def local_workers(self) -> int | None:
        """The most tasks to run at once on this machine, or None for one a core."""
        return min(filter(None, (self.workers, self.cores)), default=None)

    def sampling(self, options: Mapping[str, Any]) -> Sampling:
        """Return the options for each of the study's fits, with its share of the cores."""
        sampling = Sampling.of(options)
        if self.cores is None or self.scheduler is not None:
            return sampling
        return sampling.model_copy(update={"cores": self.cores // (self.local_workers or 1)})

    def run(
        self, function: Callable[..., Any], tasks: Mapping[str, tuple], label: str = "Fitting"
    ) -> dict[str, Outcome]:
        """Return the outcome of `function(*inputs, seed=...)` for each key, in the order given.

        The function is defined at the top of a module, and returns what `pack` takes. A kept
        result is used only if its function, inputs, seed and package versions are the same,
        and the code of any class of the user's among the inputs.
        A task that failed is tried again by the next run.
        """
        seeds = {key: task_seed(self.seed, key) for key in tasks}
        paths, outcomes = self._paths(function, tasks, seeds), {}
        for key, path in paths.items():
            with suppress(Exception):  # not there, or damaged: run the task
                outcomes[key] = Outcome(unpack(path.read_bytes()), None, seeds[key], resumed=True)
        jobs = {
            key: _Job(function, inputs, seeds[key], _versions())
            for key, inputs in tasks.items()
            if key not in outcomes
        }
        if jobs and self.scheduler is not None:
            results = pools.on_cluster(jobs, self.scheduler, self.workers)
        else:
            results = pools.locally(jobs, self.local_workers)
        with closing(results), progress_bar(label, len(tasks), self.progress) as advance:
            advance(len(outcomes))
            for key, result in results:
                if isinstance(result, str):
                    outcomes[key] = Outcome(None, result, seeds[key])
                else:
                    if key in paths:
                        with replacing(paths[key]) as temporary:
                            temporary.write_bytes(result)
                    outcomes[key] = Outcome(unpack(result), None, seeds[key])
                advance(len(outcomes))
        return {key: outcomes[key] for key in tasks}

    def _paths(
        self, function: Callable[..., Any], tasks: Mapping[str, tuple], seeds: Mapping[str, int]
    ) -> dict[str, Path]:
        if self.out is None:
            return {}
        digest, common = Fingerprints(), (function.__module__, function.__qualname__, _versions())
        return {
            key: Path(self.out, STORE, f"{digest((common, inputs, seeds[key])).hex()[:32]}.npz")
            for key, inputs in tasks.items()
        }


@dataclass(frozen=True)
class _Job:
    """All that a worker needs, so that it shares no disk with the study."""

    function: Callable[..., Any]
    inputs: tuple
    seed: int
    versions: str

    def __call__(self) -> bytes | str:
        if _versions() != self.versions:
            return f"its worker has {_versions()}, and the study {self.versions}"
        try:
            with _ONE_AT_A_TIME, threadpool_limits(1):
                return pack(self.function(*self.inputs, seed=self.seed))
        except InputError as error:
            return str(error)
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        finally:
            collect_garbage_now()


@cache
def _versions() -> str:
    return ", ".join(f"{name} {version(name)}" for name in ("bayes-herring", "pymc", "nutpie"))
