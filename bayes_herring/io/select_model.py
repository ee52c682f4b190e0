"""Which model runs on a source."""

import warnings
from pathlib import Path

from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring.io import read
from bayes_herring.io.iscam.control import read_control
from bayes_herring.io.iscam.files import iscam_files
from bayes_herring.model import Spec
from bayes_herring.model.build import check_gears
from bayes_herring.model.core.priors import PriorSource
from bayes_herring.model.dynamics import cohorts
from bayes_herring.model.spec import SpecSource
from bayes_herring.stock import Stock

Source = Stock | str | Path


def load_stock_and_model(
    source: Source,
    model: SpecSource | None = None,
    priors: PriorSource | None = None,
    control: str | Path | None = None,
) -> tuple[Stock, Spec]:
    """Return a source's stock, and the model to fit to it.

    An iSCAM control file describes the model unless another is named. `iscam-2011` reads it too.
    """
    stock, files = read(source), iscam_files(source)
    cautions = []
    if years := stock.metadata.fitted_years:
        if years[1] < stock.years[-1]:
            cautions.append(
                f"The data run to {stock.years[-1]}, but fitted_years leaves out those after "
                f"{years[1]}. Change it in the stock's settings to use them."
            )
        stock = stock.since(years[0]).until(years[1])
    published = model == "iscam-2011"
    reads_control = files is not None and (model is None or published)
    if control is not None and not reads_control:
        raise InputError(
            f"{control}: a control file is read only with an iSCAM data file, and with no model "
            "or `iscam-2011`. Leave out the control file or the model."
        )
    if files and reads_control and (path := control or files.control):
        spec = read_control(Path(path), stock, files, published=published)
    else:
        spec = Spec.load(default_model(stock) if model is None else model)
    spec = spec if priors is None else spec.with_priors(priors)
    check_gears(stock, spec)
    if spec.population.form == "cohort_analysis":
        stock, notes = cohorts.complete_years(stock)
        cautions += notes
    for caution in cautions:
        warnings.warn(caution, AssessmentWarning, stacklevel=4)
    return stock, spec.model_copy(update={"cautions": (*spec.cautions, *cautions)})


def default_model(stock: Stock) -> str:
    """Return the name of the model that suits a stock's data."""
    if stock.metadata.model:
        return stock.metadata.model
    at_age, sampled = ((stock.values(table) > 0).any() for table in ("catch_at_age", "ages"))
    return "catch-at-age" if at_age and not sampled else "herring"
