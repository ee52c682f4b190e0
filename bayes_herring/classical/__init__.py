"""Methods without a posterior: XSA, RCT3, the escapement model and checks of data at age."""

from bayes_herring.classical import adapt_bootstrap, escapement, xsa  # noqa: F401  (Method's forms)
