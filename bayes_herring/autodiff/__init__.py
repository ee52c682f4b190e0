"""Run a PyTensor graph and its gradient without compiling it.

With shapes and data known, a graph is a fixed list of scalar steps, a tape. `translate` records
it, `machine` runs it forwards and backwards, and `Program` is the function that results. Only the
machine is compiled, once, so a new model, prior or data set costs milliseconds.
"""

from bayes_herring.autodiff.program import Program
from bayes_herring.autodiff.trace import Tape, Trace
from bayes_herring.autodiff.translate import Translator

__all__ = ["Program", "Tape", "Trace", "Translator"]
