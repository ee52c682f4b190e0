"""A fit's results: the point estimate and the draws, what was fitted, and the stored file."""

from bayes_herring.results.fit_results import Results
from bayes_herring.results.samples import Samples
from bayes_herring.results.summaries import STATISTICS, PointAndDraws, quantiles, summarise

__all__ = ["STATISTICS", "PointAndDraws", "Results", "Samples", "quantiles", "summarise"]
