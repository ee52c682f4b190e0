"""The figures that a release is held to. Run it, with that release's code, to record them.

python tests/compatibility/release.py
"""

import gzip
import json
import tempfile
import warnings
from pathlib import Path

import bayes_herring as bh

FIXTURES = Path(__file__).parents[1] / "fixtures"
SOUND = FIXTURES / "sound-format-1"  # a made-up stock with every kind of Alaskan data
RECORDED_MODES = FIXTURES / "modes.json"
STORED_FITS = FIXTURES / "fit-format-1"
FAMILIES = (
    *("iscam-2011", "hcam", "density-dependent", "asm", "easm-2", "nasm-3", "escapement"),
    *("pws", "pws-m0", "sitka"),
    *("catch-at-age", "amci", "adapt", "adapt-bootstrap", "xsa"),
)


def shipped_models():
    return bh.list().query("kind == 'model'")["name"].tolist()


def stock_for(model):
    if model.startswith(("pws", "sitka")):
        return bh.read(SOUND)
    at_age = model.startswith(("adapt", "amci", "catch-at-age", "state-space", "xsa"))
    return bh.read("iceland" if at_age else "haida-gwaii")


def fit_at_mode(model, stock=None, draws=4):
    if model == "adapt-bootstrap":
        model = {"extends": model, "method": {"replicates": 20}}
        stock = stock or stock_for("adapt")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bh.AssessmentWarning)
        return bh.assess(stock or stock_for(model), model, mode=True, draws=draws)


def numbers(table):
    """Return a table's numeric columns as lists, to ten figures."""
    columns = table.select_dtypes("number").items()
    return {name: [float(f"{each:.10g}") for each in column] for name, column in columns}


def figures_at_mode(fit):
    return {
        "log_density": fit.diagnostics.get("mode_log_density"),
        "spawning_biomass": numbers(fit.table.biomass())["median"],
        "decision_table": numbers(fit.decision_table()),
    }


def contents(fit):
    """Return what a stored fit must still give."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bh.AssessmentWarning)
        tables = [name for name in dir(fit.table) if not name.startswith("_")]
        return {
            "variables": {name: sorted(group.data_vars) for name, group in fit.idata.items()},
            "tables": [name for name in tables if len(getattr(fit.table, name)())],
            "decision_table": numbers(fit.decision_table()),
            "reference_points": numbers(fit.reference_points()),
            "timeseries": numbers(fit.timeseries().iloc[::7]),
        }


def _write_by_line(path, records):
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in records.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record():
    modes = {model: figures_at_mode(fit_at_mode(model)) for model in shipped_models()}
    _write_by_line(RECORDED_MODES, modes)
    stored = {}
    for model in FAMILIES:
        stock = stock_for(model)
        fit = fit_at_mode(model, stock.since(stock.years[-20]), draws=10)
        with tempfile.TemporaryDirectory() as folder:
            fit.save(path := Path(folder) / "fit.nc")
            (STORED_FITS / f"{model}.nc.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
            stored[model] = contents(bh.load(path))
    _write_by_line(STORED_FITS / "families.json", stored)
    bh.convert(SOUND, FIXTURES / "workbook-format-1.xlsx")


if __name__ == "__main__":
    record()
