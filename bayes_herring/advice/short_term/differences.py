"""What separates the catch of `assess` from that of `advise`, for one fit and one rule."""

import numpy as np
import pandas as pd

from bayes_herring.advice.risk import AppliedTo, PerceivedStock, RiskAnalysis
from bayes_herring.model.core import equations


def from_assess_to_advise(analysis: RiskAnalysis, applied_to: AppliedTo = "draws") -> pd.DataFrame:
    """Return the forecast and catch (t) as each assumption of `advise` is taken on in turn.

    The first row is the decision table's average one, and the last is the catch of `advise`.
    """
    advice, perceived = analysis.advice, analysis.perceived
    draws, points = advice.draws, analysis.reference_points(advice.rule)
    forecast, stocks = draws.forecast, {}
    if perceived.numbers is None or forecast.per_fish is None:
        stocks["draws_for_estimate"] = PerceivedStock(forecast.biomass["average"][analysis.rows])
        stocks["past_recruitments"] = perceived
    else:
        last = draws.conditions
        numbers, average = perceived.numbers, forecast.numbers["average"]
        stocks["draws_for_estimate"] = PerceivedStock(forecast.biomass["average"], last, average)
        counted = equations.biomass(numbers, forecast.per_fish)
        stocks["incoming_recruits"] = PerceivedStock(counted, last, numbers)
        mature = last.unfished(numbers).spawning_biomass
        stocks["all_mature_fish"] = PerceivedStock(mature, last, numbers)
        stocks["mortality_and_weights"] = perceived
    if advice.point is None:
        del stocks["draws_for_estimate"]
    row = advice.decision_table().iloc[1]
    rows = [("assess", row["forecast_biomass"], row["harvest"])]
    for name, stock in stocks.items():
        rows.append((name, np.median(stock.biomass), stock.quota(advice.rule, points, "medians")))
    if applied_to == "draws":
        rows.append(("rule_applied_to_draws", rows[-1][1], analysis.quota("draws")))
    table = pd.DataFrame(rows, columns=["step", "forecast_biomass", "catch"])
    return table.assign(change=table["catch"].diff())
