"""Methods without a posterior: XSA, RCT3, the escapement model and checks of data at age."""

from bayes_herring.classical import bootstrap, escapement, xsa  # noqa: F401  (each defines a form)
from bayes_herring.classical.anova import shepherd_nicholson
from bayes_herring.classical.calibration import rct3
from bayes_herring.classical.eggs import spawn_index

__all__ = ["rct3", "shepherd_nicholson", "spawn_index"]
