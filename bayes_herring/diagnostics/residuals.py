"""Each data set's residual sum of squares, whatever weight the fit gave it."""

import numpy as np
import pandas as pd

from bayes_herring.results import Results

_KINDS = ("index", "index_at_age", "prerecruit_index", "catch_at_age", "ages")


def misfit(results: Results) -> pd.DataFrame:
    """Return each data set's sum of squared residuals: of logs, or for ages of proportions."""
    stock, fitted, rows = results.stock, results.idata["fitted"], []
    for kind in (each for each in _KINDS if each in fitted and each in stock.data):
        for gear in stock.data[kind][stock.data[kind].dims[1]].values:
            expected = fitted[kind].sel(statistic="median", gear=gear).values
            observed = stock.values(kind, gear)
            if kind == "catch_at_age":
                observed = observed * stock.metadata.fleets[gear].handling_mortality
            with np.errstate(all="ignore"):
                if kind == "ages":
                    residuals = observed / np.nansum(observed, axis=1, keepdims=True) - expected
                else:
                    residuals = np.log(observed / expected)
            if (residuals := residuals[np.isfinite(residuals)]).size:
                rows.append((f"{kind}_{gear}", residuals.size, (residuals**2).sum()))
    return pd.DataFrame(rows, columns=["data", "values", "sum_of_squares"])
