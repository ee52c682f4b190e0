"""Models with random effects: their Laplace marginal likelihood, and a sparse metric for NUTS."""
