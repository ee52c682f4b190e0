"""The classical methods, beside the tables of Eero and of Schweigert."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_herring as bh
from bayes_herring import shepherd_nicholson, spawn_index
from bayes_herring.advice.harvest_rules import Cutoff
from validation.catch_at_age import at_mode, published
from validation.checks import Checks
from validation.common import TABLES, measured, table
from validation.iscam import B0

TABLE_1 = (960.03, 126.08, 119.25, 189.29)
TABLE_2_1 = (1.47, 1.17, 1.01, 0.89, 0.55)
TABLE_4_1 = {"Returning": 6300, "Poor": 6820, "Average": 8700, "Good": 13780}
CUTOFFS = {"HG": 10.7, "PRD": 12.1, "CC": 17.6, "SOG": 21.2, "WCVI": 18.8}
# Forecasts and then harvests (1,000 t), under poor, average and good recruitment.
TABLE_4_2 = {
    ("HG", "ASM"): (29.60, 32.24, 39.42, 5.92, 6.45, 7.88),
    ("HG", "RASM"): (13.33, 15.00, 20.51, 2.63, 3.00, 4.10),
    ("HG", "ESM"): (6.82, 8.70, 13.78, 0.00, 0.00, 2.76),
    ("PRD", "ASM"): (34.93, 38.46, 49.85, 6.99, 7.69, 9.97),
    ("PRD", "RASM"): (21.28, 24.79, 35.27, 4.26, 4.96, 7.05),
    ("PRD", "ESM"): (20.17, 23.15, 32.21, 4.03, 4.63, 6.44),
    ("CC", "ASM"): (31.75, 34.30, 46.81, 6.35, 6.86, 9.36),
    ("CC", "RASM"): (26.33, 29.05, 37.35, 5.27, 5.81, 7.47),
    ("CC", "ESM"): (33.87, 36.76, 47.33, 6.77, 7.35, 9.47),
    ("SOG", "ASM"): (45.09, 52.96, 68.99, 9.02, 10.59, 13.80),
    ("SOG", "RASM"): (43.01, 54.59, 68.27, 8.60, 10.92, 13.65),
    ("SOG", "ESM"): (66.59, 82.61, 103.62, 13.32, 16.52, 20.72),
    ("WCVI", "ASM"): (22.02, 27.38, 50.78, 4.40, 5.48, 10.16),
    ("WCVI", "RASM"): (15.98, 21.09, 37.11, 0.00, 2.29, 7.42),
    ("WCVI", "ESM"): (14.55, 20.79, 34.97, 0.00, 1.99, 6.99),
}
_BED = "year,bed,transect,length_m,width_m,kelp_plants,kelp_layers,kelp_height_m,kelp_fronds\n"
_QUADRAT = "year,bed,transect,quadrat,size_m2,substrate,cover,layers\n2000,a,1,1,"
_BARE = _BED + "2000,a,1,1000,50,,,,"
# Each is a bed of 1,000 m by 50 m, so tonnes are half the thousands of eggs on a square metre.
EGG_CASES = {
    "Surface, 2 layers: (14.698 + 212.218 x 2) / 2": (
        219.567,
        {"surface": "year,bed,length_m,width_m,layers\n2000,a,1000,50,2"},
    ),
    "Rockweed, 2 layers on half of 0.5 m²: 1033.6694 x 1.6400 x 0.3517 x 1.2305 x 0.5020 / 2": (
        184.14,
        {"transects": _BARE, "quadrats": _QUADRAT + "0.5,rockweed,0.5,2"},
    ),
    "Bottom, 3 layers on a quarter: 340 x 3 x 0.25 / 2": (
        127.5,
        {"transects": _BARE, "quadrats": _QUADRAT + "1,bottom,0.25,3"},
    ),
    "Macrocystis, 0.1 plants a m², 2 layers, 5 m, 4 fronds: 7.3 x 1.5944 x 4.4817 x 2.6500 / 2": (
        69.115,
        {"transects": _BED + "2000,a,1,1000,50,10,2,5,4"},
    ),
}


def section(checks: Checks) -> str:
    """Return the section's Markdown."""
    parts = _anova(checks), _xsa(checks), _harvests(checks), _eggs(checks), _escapement()
    return "\n\n".join(["## Classical methods", *parts])


def _anova(checks: Checks) -> str:
    terms = zip(shepherd_nicholson("iceland").table.itertuples(), TABLE_1, strict=True)
    rows = [
        (r.term, r.df, checks.beside(r.term, r.sum_of_squares, theirs, 1e-4, 2))
        for r, theirs in terms
    ]
    return f"""### Shepherd-Nicholson and Eero's Table 1

{table(["Term", "Degrees of freedom", "Sum of squares"], rows)}

Table 2, for the survey, includes 1974-77 and age 1, which our table of the survey by age lacks."""


def _xsa(checks: Checks) -> str:
    ours, theirs = at_mode("xsa")["numbers_at_age"], published("xsa")[0]
    rows = [
        (i + 2, checks.beside(f"`xsa` age {i + 2}", 1000 * ours[-1, i], 1000 * theirs[-2, i], 0.05))
        for i in range(3, 11)
    ]
    recruits = ", ".join(f"{ours[i, 0]:,.0f} / {theirs[i - 1, 0]:,.0f}" for i in (-3, -2, -1))
    return f"""### `xsa` and Eero's Table B1 (tolerance: 5%)

{table(["Age", "Thousands in 1998"], rows)}

RCT3's recruits of 1996-98 are {recruits} million. The paper does not say which survey ages or
settings its RCT3 had; ours has ages 1-4."""


def _harvests(checks: Checks) -> str:
    apart = []
    for (stock, model), row in TABLE_4_2.items():
        harvests = Cutoff(cutoff=1000 * CUTOFFS[stock]).catch(1000 * np.array(row[:3]), np.nan)
        cells = zip(("poor", "average", "good"), harvests / 1000, row[3:], strict=True)
        apart += [
            f"{stock} {model} {name} ({ours:.2f} / {theirs:.2f}){mark}"
            for name, ours, theirs in cells
            if (mark := checks.within(f"{stock} {model} {name}", ours - theirs, 0.0101))
        ]
    count = 3 * len(TABLE_4_2)
    return f"""### The harvests of Schweigert's Table 4.2

From the table's forecasts and cutoffs, the rule gives {count - len(apart)} of its {count} harvests
to the printed 0.01 kt. The rest: {", ".join(apart) or "none"}."""


def _eggs(checks: Checks) -> str:
    rows = []
    for case, (tonnes, files) in EGG_CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            for name, text in files.items():
                Path(folder, f"{name}.csv").write_text(text, "utf-8")
            rows.append(
                (
                    case,
                    checks.beside(
                        case.split(",")[0], spawn_index(folder)["index"].item(), tonnes, 1e-4, 2
                    ),
                )
            )
    header = ["A bed of 1,000 m by 50 m", "Tonnes: `spawn_index` / the arithmetic"]
    return f"### The egg equations\n\n{table(header, rows)}"


@measured
def escapement() -> list[dict[str, Any]]:
    """Return the estimates with the paper's spawn index, and with the bundled one."""
    bundled = bh.read("haida-gwaii")
    index = pd.read_csv(TABLES / "haida-gwaii" / "spawn_index_2000_t.csv", index_col=0)["index"]
    earlier = bundled.data["index"] * 0 + index.rename_axis("year").to_xarray()
    found = []
    for stock in (bh.Stock(bundled.metadata, bundled.data.assign(index=earlier)), bundled):
        fit = bh.assess(stock, "escapement", cutoff=10_700)
        point = fit.results.point.select("returning_biomass", "apparent_survival", B0)
        found.append(
            {name: each[0] for name, each in point.items()}
            | {"decision": fit.decision_table(), "chance": fit.advice.probability_below_cutoff}
        )
    return found


def _escapement() -> str:
    columns = []
    for fit in escapement():
        decision, chance = fit["decision"], fit["chance"]
        tonnes = [fit["returning_biomass"], *decision["forecast_biomass"]]
        columns.append(
            [f"{each:.2f}" for each in fit["apparent_survival"]]
            + [f"{each:,.0f}" for each in tonnes]
            + [", ".join(f"{each:,.0f}" for each in decision["harvest"]), f"{chance:.0%}"]
            + [f"{fit[B0] / 4:,.0f}"]
        )
    names = [f"Survival from age {age}" for age in (3, 4, 5, 6, "7 and over")]
    names += [f"{name} (t)" for name in TABLE_4_1]
    names += ["Harvests (t)", "P(under 10,700 t)", "0.25 B0 (t)"]
    theirs = [*(f"{each:.2f}" for each in TABLE_2_1), *(f"{t:,}" for t in TABLE_4_1.values())]
    theirs += ["0, 0, 2,760", "80%", "10,700, from the age-structured model"]
    header = ["", "Ours, with the paper's index", "Ours, as bundled (2003 index)", "Schweigert"]
    return f"""### `escapement` on Haida Gwaii, and Schweigert's Tables 2.1 and 4.1

{table(header, zip(names, *columns, theirs, strict=True))}

The paper used each season's weights at age and all the region's age samples, but printed only mean
weights and the fisheries' samples. So the numbers at age cannot be the paper's, and how much of
the gap each cause makes cannot be told. Five years without samples are left out."""
