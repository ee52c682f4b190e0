import dataclasses

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from bayes_herring._util.errors import InputError
from bayes_herring.stock import Covariate, Fleet, Metadata, Stock, Survey

YEARS, AGES = [2001, 2002, 2003, 2004], [2, 3]


def make(tables=None, years=YEARS, **about):
    settings = Metadata(**{"name": "Bay", "fleets": {"seine": Fleet(), "net": Fleet()}} | about)
    return Stock.from_arrays(settings, years, AGES, {"weight": [0.1, 0.2]} | (tables or {}))


def test_catch_comes_from_catch_at_age_only_where_it_is_not_given():
    at_age = np.full((4, 2, 2), nan)
    at_age[:2, 1] = [1, 2]
    stock = make({"catch": [[100, 7], [0, nan], [300, nan], [nan, nan]], "catch_at_age": at_age})
    assert_allclose(stock.catch(), [[100, 7], [0, 500], [300, nan], [nan, nan]])
    assert_allclose(stock.allocation(), np.array([400, 507]) / 907)


def test_years_can_be_cut_at_either_end():
    stock = make({"female_share": [0.1, 0.2, 0.3, 0.4]})
    assert_array_equal(stock.until(2003).values("female_share"), [0.1, 0.2, 0.3])
    assert_array_equal(stock.since(2002).values("female_share"), [0.2, 0.3, 0.4])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tables": {"maturity": [0.5, 1.5]}}, "'maturity', year 2001, age 3: the value is 1.5"),
        ({"tables": {"catch": [1, 2]}}, "its shape is"),
        ({"years": [2001, 2002, 2004]}, "consecutive years"),
        ({"years": range(1001)}, "limit is 1,000"),
        ({"fleets": {str(i): Fleet() for i in range(101)}}, "101 fleets"),
        ({"fleets": {"Roe seine": Fleet(), "roe_seine": Fleet()}}, "differ at most in case"),
        ({"fleets": {"a\nb": Fleet()}}, "cannot be a name"),
        ({"surveys": {"net": Survey(measures="biomass")}}, "both a fleet and a survey"),
        ({"covariates": {"virus": Covariate(acts_on="mortality")}}, "no such column"),
        ({"fitted_years": (2003, 2002)}, "ends before it starts"),
    ],
)
def test_what_no_model_can_use_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        make(**changes)


@pytest.mark.parametrize(("age", "message"), [(9, "age from 2 to 3"), (2, "goes on to age 3")])
def test_a_surveys_plus_group_is_its_last_age(age, message):
    surveys = {"trawl": Survey(measures="numbers", plus_group=age)}
    with pytest.raises(InputError, match=message):
        make({"index_at_age": np.ones((4, 1, 2))}, surveys=surveys)


def test_the_names_of_release_1_still_serve():
    stock = make(fleets={"pound": Fleet(killed=0.75)})
    assert stock.about is stock.metadata
    assert Stock(about=stock.about, data=stock.data) == stock
    renamed = dataclasses.replace(stock, about=stock.about.model_copy(update={"name": "Cove"}))
    assert renamed.name == "Cove"
    pound = stock.metadata.fleets["pound"]
    assert pound.killed == pound.handling_mortality == 0.75
    assert pound.model_copy(update={"killed": 0.5}).handling_mortality == 0.5
