"""A log density in the form that nutpie samples."""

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
        return _python_model(density.copy(), centre, factor.astype(float), start)
    # nutpie has no public way to take a C function, which runs without Python's lock.
    layout, arrays = density.program.whitened(centre, factor)
    unused: dict[str, Any] = dict.fromkeys(("logp_func", "expand_func"))
    return CompiledPyMCModel(
        compiled_logp_func=machine.whitened(),
        compiled_expand_func=machine.no_outputs(),
        initial_point_func=lambda seed: start,
        user_data=layout,
        shared_data=dict(enumerate(arrays)),  # keeps them alive
        shared_var_keys={},
        n_expanded=1,
        shape_info=(["nothing"], None, [[]]),
        dims={},
        _n_dim=density.size,
        _shapes={},
        _coords={},
        **unused,
    )


def _python_model(density: LogDensity, centre: NDArray, factor: NDArray, start: NDArray) -> Any:
    dense, diagonal = factor.shape[1] > 1, factor[:, 0]

    def whitened(z: NDArray) -> tuple[float, NDArray]:
        with np.errstate(all="ignore"):
            value, by_x = density.value_and_gradient(
                centre + (factor @ z if dense else diagonal * z)
            )
            by_z = by_x @ factor if dense else diagonal * by_x
        # nutpie treats a value that is not finite as a divergence.
        return value if np.isfinite(by_z).all() else -np.inf, by_z

    return from_pyfunc(
        density.size,
        lambda: whitened,
        lambda *seeds: lambda z: {"nothing": np.zeros(1)},  # outputs are computed afterwards
        [np.dtype(float)],
        [(1,)],
        ["nothing"],
        make_initial_point_fn=lambda seed: start,
    )
