"""What each survey would be expected to find in every year, whether or not it was made."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_herring.results import Results

COLUMNS = ["year", "survey", "age", "median", "lower", "upper"]


def expected_index(results: Results) -> pd.DataFrame:
    """Return the median and the 90% predictive interval of each index, in the survey's unit.

    The interval is for an observation. On the log scale, each half of it joins that half of the
    expected value's interval with the survey's own error, as the root of their summed squares.
    """
    fitted, tables = results.idata["fitted"].dataset, []
    for kind in ("prerecruit_index", "index_at_age", "index"):
        if (name := f"expected_{kind}") not in fitted:
            continue
        table = fitted[name].to_dataset("statistic")
        sd = fitted[f"{name}_sd"].sel(statistic="median") if f"{name}_sd" in fitted else np.nan
        for end, sign in (("lower", -1), ("upper", 1)):
            with np.errstate(all="ignore"):
                half = np.hypot(np.log(table[end] / table["median"]), ndtri(0.95) * sd)
            table[end] = table["median"] * np.exp(sign * half)
        rows = table.to_dataframe().reset_index().query("median > 0")
        if kind != "index_at_age":
            rows["age"] = None if kind == "index" else results.stock.ages[0] - 1
        tables.append(rows.rename(columns={"gear": "survey"})[COLUMNS].astype({"age": "Int64"}))
    if not tables:
        return pd.DataFrame(columns=COLUMNS)
    order = {survey: i for i, survey in enumerate(results.stock.surveys)}
    return pd.concat(tables).sort_values(
        ["survey", "year", "age"],
        key=lambda column: column.map(order) if column.name == "survey" else column,
        ignore_index=True,
    )
