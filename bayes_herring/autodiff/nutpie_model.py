"""A log density in the form that nutpie samples."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.imports import postponed
from bayes_herring.autodiff import machine
from bayes_herring.autodiff.evaluator import LogDensity

# nutpie imports ArviZ, and so Matplotlib and scipy.stats, for a kind of result that we do not use.
with postponed("arviz"):
    import nutpie as nutpie
    from nutpie.compile_pymc import CompiledPyMCModel
    from nutpie.compiled_pyfunc import from_pyfunc


def nutpie_model(density: LogDensity, centre: NDArray, factor: NDArray, start: NDArray) -> Any:
    """Return the model for one chain, which samples z where x = centre + factor @ z.

    The factor is lower triangular, or one column: a diagonal. `start` is the first z.
    """
    if density.compiled or density.program.calls:
        return python_model(_whitened(density.copy(), centre, factor.astype(float)), start)
    return c_model(machine.whitened(), *density.program.whitened(centre, factor), start)


def c_model(function: Any, layout: NDArray, arrays: tuple[NDArray, ...], start: NDArray) -> Any:
    """Return the model of a C function, whose last argument, `layout`, points to `arrays`."""
    # nutpie has no public way to take a C function, which runs without Python's lock.
    unused: dict[str, Any] = dict.fromkeys(("logp_func", "expand_func"))
    return CompiledPyMCModel(
        compiled_logp_func=function,
        compiled_expand_func=machine.no_outputs(),
        initial_point_func=lambda seed: start,
        user_data=layout,
        shared_data=dict(enumerate(arrays)),  # keeps them alive
        shared_var_keys={},
        n_expanded=1,
        shape_info=(["nothing"], None, [[]]),
        dims={},
        _n_dim=len(start),
        _shapes={},
        _coords={},
        **unused,
    )


def python_model(function: Callable[[NDArray], tuple[float, NDArray]], start: NDArray) -> Any:
    """Return the model of a Python function that gives a log density and its gradient."""

    def checked(z: NDArray) -> tuple[float, NDArray]:
        with np.errstate(all="ignore"):
            value, by_z = function(z)
        # nutpie treats a value that is not finite as a divergence.
        return value if np.isfinite(by_z).all() else -np.inf, by_z

    return from_pyfunc(
        len(start),
        lambda: checked,
        lambda *seeds: lambda z: {"nothing": np.zeros(1)},  # outputs are computed afterwards
        [np.dtype(float)],
        [(1,)],
        ["nothing"],
        make_initial_point_fn=lambda seed: start,
    )


def _whitened(density: LogDensity, centre: NDArray, factor: NDArray) -> Any:
    dense, diagonal = factor.shape[1] > 1, factor[:, 0]

    def whitened(z: NDArray) -> tuple[float, NDArray]:
        value, by_x = density.value_and_gradient(centre + (factor @ z if dense else diagonal * z))
        return value, by_x @ factor if dense else diagonal * by_x

    return whitened
