"""Evaluate PyTensor graphs and their gradients, without compiling them where that is possible.

With shapes and data known, a graph is a fixed list of scalar steps: a tape. `translate` records it
and `machine` runs it forwards and backwards. Only the machine is compiled, once, so a new model,
prior or data set costs milliseconds. What the tape cannot record, PyTensor compiles (`compiled`).

The rest of the package uses `Evaluator` (functions of a vector, and log densities with gradients),
`ModelEvaluator` (a PyMC model at draws, and draws from it) and `evaluate` (one point).
"""

import lazy_loader

# The names are listed in __init__.pyi. Importing them imports PyTensor and Numba, which is slow.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
