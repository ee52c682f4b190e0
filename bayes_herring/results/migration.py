"""What fits stored by earlier releases lack, worked out again from their draws."""

import json

import xarray as xr

from bayes_herring import autodiff
from bayes_herring._util.errors import InputError
from bayes_herring.model import assemble
from bayes_herring.results.fit_results import Results

_SPLIT = "summer_excess_mortality"


def migrated(idata: xr.DataTree) -> xr.DataTree:
    """Return a stored fit with the split of M between half-years, which release 1.0 left out."""
    if (
        "future" in idata.attrs
        or json.loads(idata.attrs["spec"])["population"]["form"] != "seasons"
    ):
        return idata
    results = Results(idata)
    try:
        model = assemble(results.stock, results.model.spec).model
    except InputError:  # a user's component that is not defined here
        return idata
    if _SPLIT not in model:
        return idata
    evaluator, names = autodiff.ModelEvaluator(model), [each.name for each in model.free_RVs]
    for group, samples in (("posterior", results.draws), ("mode", results.point)):
        if samples is not None:
            values = evaluator.evaluate({_SPLIT: model[_SPLIT]}, samples.select(*names))[_SPLIT]
            like = idata[group].to_dataset()["numbers_at_age"]
            idata[group][_SPLIT] = like.copy(data=values.reshape(like.shape))
    return idata
