"""The evidence for the default's mortality process and age likelihood: forecasts of real stocks."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayes_herring.diagnostics.forecast_skill import can_be_forecast, skill
from bayes_herring.inference.options import Sampling
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.studies import fits
from bayes_herring.studies.retrospective import hindcast
from bayes_herring.studies.runner import Runner
from validation.common import DATA, table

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


def forecasts(out: Path | None = None, workers: int | None = None) -> pd.DataFrame:
    """Return every candidate's forecasts of each stock's last years, as `retro` makes them."""
    tasks, labels = {}, {}
    for name, path in STOCKS.items():
        stock, base = load_stock_and_model(DATA / path, "herring")
        for varying, ages in CANDIDATES:
            spec = base.updated({"mortality": {"varying": varying}, "ages": ages})
            for year in stock.years[-YEARS:].tolist():
                if can_be_forecast(cut := stock.until(year)):
                    tasks[key := f"{name} {varying} {ages} {year}"] = (
                        cut,
                        spec,
                        SAMPLING,
                    )
                    labels[key] = {"stock": name, "mortality": varying, "ages": ages}
    outcomes = Runner(out, workers=workers).run(hindcast, tasks, "Forecasts")
    found = fits.stack_tables(outcomes, "forecasts", labels)
    found.attrs["problems"] = fits.fit_table(outcomes)[1]
    return found


def scores(found: pd.DataFrame) -> str:
    """Return a table of skill, over the years that every candidate forecast from a sound fit."""
    sound = found[found["status"] == fits.CONVERGED]
    shared = sound[sound.groupby(["stock", "year"])["ages"].transform("size") == len(CANDIDATES)]
    groups = dict(list(shared.set_index(["stock", "year"]).groupby(["mortality", "ages"])))
    rows = []
    for candidate in CANDIDATES:
        own, found_skill = groups[candidate], skill(groups[candidate])
        gain = own["log_score"] - groups[CANDIDATES[0]]["log_score"]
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
    count, problems = len(groups[CANDIDATES[0]]), found.attrs["problems"]
    return (
        f"{table([*header, ' / '.join(STOCKS)], rows)}\n\n"
        f"Each row scores the same {count} stock-years. Fits that failed or did not converge: "
        f"{len(problems)}; their years are left out for all candidates."
    )
