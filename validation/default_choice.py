"""The evidence for the default's mortality process and age likelihood: forecasts of real stocks."""

import numpy as np
import pandas as pd

from bayes_herring.diagnostics.forecast_skill import can_be_forecast, skill
from bayes_herring.inference.options import Sampling
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.studies import fits
from bayes_herring.studies.retrospective import hindcast
from bayes_herring.studies.runner import Runner
from validation.checks import Checks
from validation.common import DATA, STORE, measured, table

STOCKS = {
    "HG": "iscam-2020/HG/HerringHG2020.dat",
    "PRD": "iscam-2011/prd/prd.dat",
    "SOG": "iscam-2020/SoG/HerringSoG2020.dat",
    "WCVI": "iscam-2020/WCVI/HerringWCVI2020.dat",
}
CANDIDATES = (
    ("random_walk", "logistic_normal"),
    ("constant", "logistic_normal"),
    ("decades", "logistic_normal"),
    ("annual", "logistic_normal"),
    ("random_walk", "dirichlet_multinomial"),
    ("random_walk", "multinomial"),
)
YEARS = 10
SAMPLING = Sampling(mode=True, draws=400)  # NUTS would take five times as long


@measured
def forecasts(name: str) -> tuple[pd.DataFrame, list[str]]:
    """Return every candidate's forecasts of a stock's last years, and the fits that failed."""
    tasks, labels = {}, {}
    stock, base = load_stock_and_model(DATA / STOCKS[name], "herring")
    for varying, ages in CANDIDATES:
        spec = base.updated({"mortality": {"varying": varying}, "ages": ages})
        for year in stock.years[-YEARS:].tolist():
            if can_be_forecast(cut := stock.until(year)):
                tasks[key := f"{name} {varying} {ages} {year}"] = (cut, spec, SAMPLING)
                labels[key] = {"stock": name, "mortality": varying, "ages": ages}
    outcomes = Runner(STORE.study_folder(f"forecasts-{name}")).run(hindcast, tasks, "Forecasts")
    return fits.stack_tables(outcomes, "forecasts", labels), fits.fit_table(outcomes)[1]


def section(checks: Checks) -> str:
    """Score the candidates over the years that all of them forecast from a converged fit."""
    tables, problems = zip(*map(forecasts, STOCKS), strict=True)
    found, lost = pd.concat(tables), sum(map(len, problems))
    sound = found[found["status"] == fits.CONVERGED]
    shared = sound[sound.groupby(["stock", "year"])["ages"].transform("size") == len(CANDIDATES)]
    groups = dict(list(shared.set_index(["stock", "year"]).groupby(["mortality", "ages"])))
    rows, better, worse = [], [], []
    for candidate in CANDIDATES:
        own, found_skill = groups[candidate], skill(groups[candidate])
        gain = own["log_score"] - groups[CANDIDATES[0]]["log_score"]
        if abs(gain.mean()) > 2 * gain.sem():
            (better if gain.mean() > 0 else worse).append("`{}` with `{}`".format(*candidate))
        by_stock = [f"{each:.2f}" for each in own.groupby("stock")["log_score"].mean()]
        rows.append(
            [
                *(f"`{name}`" for name in candidate),
                f"{found_skill['mase']:.2f}",
                f"{found_skill['bias']:+.2f}",
                f"{found_skill['coverage']:.0%}",
                f"{found_skill['log_score']:.2f}",
                f"{gain.mean():+.2f} ± {gain.sem():.2f}" if np.any(gain) else "",
                " / ".join(by_stock),
            ]
        )
    header = ["M", "Ages", "MASE", "Log bias", "In 90% interval", "Log score", "Gain ± s.e."]
    return f"""## The default's mortality process and age likelihood

Each of the last {YEARS} years of the spawn index was forecast from the year before, at the mode
with Laplace intervals, for Haida Gwaii, the Strait of Georgia and the west coast of Vancouver
Island to 2020, and Prince Rupert to 2011. The gain is in mean log score over the first row, which
is the default; the last column is the log score by stock.

{table([*header, " / ".join(STOCKS)], rows)}

Each row scores the same {len(groups[CANDIDATES[0]])} stock-years. Fits that failed or did not
converge, whose years are left out for all candidates: {lost}{checks.within("lost fits", lost, 0)}.

Better than the default by over two standard errors:
{"; ".join(better) or "none"}{checks.holds("no candidate beats the default", not better)}. Worse:
{"; ".join(worse) or "none"}. The row for `annual` is no verdict on that form: at its mode, M can
fit the indices exactly, their s.d. collapses, and a forecast is then far too sure. The standard
errors take the years as independent, and all four stocks are British Columbia's."""
