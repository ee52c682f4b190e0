"""The commands that read a source and do not fit it: `check` and `convert`."""

import warnings
from pathlib import Path
from typing import Any

from bayes_herring import io
from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring._util.options import SourceOptions, shared_options
from bayes_herring.advice.rule_sources import rule_of
from bayes_herring.api import fit_model, warn_of_data
from bayes_herring.inference.options import Sampling
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.io.sources import Source, read_source
from bayes_herring.model import assemble
from bayes_herring.model.core.priors import PriorSource
from bayes_herring.model.spec import SpecSource
from bayes_herring.stock import Stock
from bayes_herring.stock.summary import describe, describe_assumptions


@shared_options(SourceOptions)
def check(
    source: Source,
    model: SpecSource | None = None,
    priors: PriorSource | None = None,
    **options: Any,
) -> Stock:
    """Validate a source with its model and priors, and print what was read and assumed.

    The model is built but not fitted, so whatever it lacks is found in seconds. Data that look
    wrong get an AssessmentWarning.

    Parameters
    ----------
    source : str, path or Stock
        A bundled example's name, or a file or folder of any known format.
    model : str, path or mapping, optional
        A shipped model's name, a model file, or a mapping laid out like one. By default the one
        that the source describes or that suits its data.
    priors : str, path or mapping, optional
        Priors that override the model's own, given in the same ways.
    **options
        How the source is read.

    Returns
    -------
    Stock
        All the years that were read, in tonnes, millions of fish and kilograms.

    Raises
    ------
    InputError
        If the source cannot be read, or the model cannot be fitted to it.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> stock = bh.check("iceland", "xsa")  # doctest: +ELLIPSIS
    Icelandic summer spawners
    ...
    """
    data = read_source(source, **dict(SourceOptions.of(options)))
    print(describe(data.stock))
    warn_of_data(data.stock)
    assumed = data.stock.assumptions
    try:
        stock, spec = load_stock_and_model(data, model, priors)
        assumed = stock.assumptions
    finally:  # what was assumed may be why the model is refused
        if assumed:
            print(f"\n{describe_assumptions(assumed)}")
    spec.advice.check(stock)
    rule = rule_of(stock)
    if spec.method:  # a classical method takes no longer to run than to check
        fit_model(stock, spec, Sampling(mode=True), rule).decision_table()
    else:
        assembled = assemble(stock, spec)
        assembled.warn()
        if rule.target_f == "FMSY" and "steepness" not in assembled.model.named_vars:
            raise InputError(
                f"{stock.name}, harvest_rule: model '{spec.name}' has no stock-recruit curve, and "
                "so no FMSY. Use F0.1, or another model."
            )
    print(f"\nModel: {spec.name}. {spec.description}\nHarvest rule: {rule.describe()}")
    return Stock(data.stock.metadata, data.stock.data, assumptions=assumed)


@shared_options(SourceOptions, without=["control"])
def convert(source: Source, out: str | Path, **options: Any) -> Stock:
    """Write a source as a stock folder or a workbook, in tonnes, millions and kilograms.

    An earlier conversion in the same place is replaced only if nobody has edited it.

    Parameters
    ----------
    source : str, path or Stock
        A bundled example's name, or a file or folder of any known format.
    out : str or path
        The folder to write, or a workbook if it ends in .xlsx.
    **options
        How the source is read.

    Returns
    -------
    Stock
        The stock that was written, which reads back equal.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> stock = bh.convert("haida-gwaii", "my-stock.xlsx")  # doctest: +SKIP
    """
    data = read_source(source, options["settings"])
    stock = io.stock_of(data)
    io.write(stock, Path(out))
    if data.control:
        message = (
            f"Only the data were written. {out} will not use the model in {data.control.name}."
        )
        warnings.warn(message, AssessmentWarning, stacklevel=3)
    return stock
