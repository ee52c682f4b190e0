"""Predicting year classes from survey indices: the calibration regression, and RCT3."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError


def taper(years: NDArray, span: int | None) -> NDArray:
    """Return tricubic weights that fall from 1 in the last year to 0 `span` years before it."""
    if span is None:
        return np.ones(len(years))
    return np.clip(1 - ((years.max() - years) / span) ** 3, 0, None) ** 3


def mean_and_sd(values: NDArray, weights: NDArray) -> tuple[float, float]:
    """Return a weighted mean, and the s.d. about it. A weight of 1 is one observation."""
    if (count := weights.sum()) <= 1:
        return np.nan, np.inf
    mean = weights @ values / count
    return mean, np.sqrt(weights @ (values - mean) ** 2 / (count - 1))


def calibrate(
    log_index: NDArray, log_numbers: NDArray, weights: NDArray, at: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the log numbers that the log indices `at` predict, and their standard errors.

    The index has the error, so it is regressed on the numbers and the line is then inverted. An
    index that does not rise with the numbers predicts nothing: its standard error is infinite.
    """
    nothing = np.full(len(at), np.nan), np.full(len(at), np.inf)
    if (count := weights.sum()) <= 2:
        return nothing
    index_mean, numbers_mean = weights @ log_index / count, weights @ log_numbers / count
    x, y = log_index - index_mean, log_numbers - numbers_mean
    if weights @ (x * y) <= 1e-12:
        return nothing
    slope = (weights @ y**2) / (weights @ (x * y))
    variance = weights @ (y - slope * x) ** 2 / (count - 2)
    leverage = 1 / count + (at - index_mean) ** 2 / (weights @ x**2)
    return numbers_mean + slope * (at - index_mean), np.sqrt(variance * (1 + leverage))


def rct3(
    recruits: pd.Series,
    indices: pd.DataFrame,
    *,
    shrink: bool = True,
    min_se: float = 0.2,
    taper_years: int | None = 20,
    least_se: float | None = None,
) -> pd.DataFrame:
    """Predict the year classes after the last known one, by Shepherd's RCT3.

    Each index predicts a year class by calibration regression, and the predictions are averaged
    by inverse variance.

    Parameters
    ----------
    recruits : pandas.Series
        The known recruitments, in any unit, indexed by year class.
    indices : pandas.DataFrame
        A column for each survey and age, indexed by year class. NaN or 0 is missing.
    shrink : bool, default True
        Include the mean of the past recruitments as one more prediction.
    min_se : float, default 0.2
        The smallest standard error, on the log scale, that a prediction may have.
    taper_years : int or None, default 20
        Past year classes have tricubic weights that reach 0 this many years back. With None they
        are weighted equally.
    least_se : float, optional
        Another name for `min_se`.

    Returns
    -------
    pandas.DataFrame
        By year class: ``recruits``; ``log_se``, the larger of the internal and external standard
        errors of their log; and ``weight_of_mean``, the weight that the past mean had.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> import pandas as pd
    >>> recruits = pd.Series([210, 540, 330, 800], index=range(2018, 2022))
    >>> indices = pd.DataFrame({"acoustic": [2.0, 5.9, 3.1, 7.7, 4.5]}, index=range(2018, 2023))
    >>> predicted = bh.rct3(recruits, indices)["recruits"][2022]
    """
    min_se = min_se if least_se is None else least_se
    known = recruits.dropna().sort_index()
    if len(known) < 3 or not (known > 0).all() or (indices < 0).any(axis=None):
        raise InputError("RCT3: give at least three positive recruitments, and no negative index.")
    if known.index.has_duplicates or indices.index.has_duplicates:
        raise InputError("RCT3: a year class is listed twice. Give each one row.")
    logs, weights = np.log(known.to_numpy(float)), taper(known.index.to_numpy(), taper_years)
    log_indices = np.log(indices.astype(float).where(indices > 0))
    wanted = log_indices[log_indices.index > known.index[-1]].sort_index()

    mean, sd = mean_and_sd(logs, weights)
    predictions = [(np.full(len(wanted), mean), np.full(len(wanted), sd if shrink else np.inf))]
    for past, new in zip(log_indices.reindex(known.index).values.T, wanted.values.T, strict=True):
        both = ~np.isnan(past)
        predictions.append(calibrate(past[both], logs[both], weights[both], new))
    values, errors = np.moveaxis(np.array(predictions), 1, 0)
    precision = np.where(np.isnan(values), 0, 1 / np.maximum(errors, min_se) ** 2)
    values, count = np.nan_to_num(values), (precision > 0).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):  # a year class that nothing predicts
        weight = precision / precision.sum(axis=0)
        combined = (weight * values).sum(axis=0)
        external = (weight * (values - combined) ** 2).sum(axis=0) / np.maximum(count - 1, 1)
        log_se = np.sqrt(np.maximum(1 / precision.sum(axis=0), external))
    columns = {"recruits": np.exp(combined), "log_se": log_se, "weight_of_mean": weight[0]}
    return pd.DataFrame(columns, wanted.index.rename("year_class"))
