"""iSCAM's control files of 2011 and 2020, made up."""

import pytest

from bayes_herring._util.errors import InputError
from bayes_herring.io.select_model import load_stock_and_model
from tests.fixtures import made_up_iscam

ROWS_2011 = made_up_iscam.CONTROL.splitlines()
# For a fleet with age samples, and a survey.
ROWS_2020 = {
    "leading": "\n".join(ROWS_2011[:8]),
    "age likelihoods": "1\n2\n0.02\n0\n-1\n-2\n-2\n-2\n-12345",
    "selectivity": "1 6\n3 2\n0.5 0.1\n0 0\n0 0",
    "phases": "2 -1",
    "penalties": "0 0\n0 0\n12.5 0",
    "blocks": "2 1\n2001 2003\n2001",
    "q": "1\n1\n-0.5\n0.25",
    "mean weights": "0 1 0.05",
    "controls": "0 2 0.1 0.07 0 1 0.2 0.01 2 3 0.1 3 0.9 0 0 0 500 0.01 5 0 999",
}


@pytest.fixture
def of_2020(source):
    def load(**changes):
        folder = source("iscam-2020")
        (folder / "bay.ctl").write_text("\n".join((ROWS_2020 | changes).values()))
        return load_stock_and_model(folder)[1]

    return load


def test_the_layout_of_2020(of_2020):
    spec = of_2020()
    fleet, survey = spec.gear["gear_1"], spec.gear["gear_2"]
    assert (fleet.ages.form, fleet.ages.pool_below) == ("multinomial", 0.02)
    assert (fleet.selectivity.blocks, fleet.selectivity.year_curvature_weight) == ((2003,), 12.5)
    assert (survey.selectivity.form, survey.selectivity.gear) == ("same_as", "gear_1")
    q = spec.priors.gear["gear_2"]["spawn_catchability"]
    assert (q.mean, q.sd, q.log, spec.priors.general["catch_sd"]) == (-0.5, 0.25, True, 0.07)
    assert (spec.recruitment.curve.form, spec.spawning_time) == ("ricker", 0.9)
    assert spec.variances.total_is_variance and spec.mortality.varying.nodes == 3


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"blocks": "2 1\n2003 2001\n2001"}, "out of order"),
        ({"mean weights": "1 1 0.05"}, "mean weights is not implemented"),
        ({"controls": "0 2 0.1"}, "the file ends"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_line(of_2020, changes, said):
    with pytest.raises(InputError, match=rf"bay\.ctl, line \d+: .*{said}"):
        of_2020(**changes)


@pytest.mark.parametrize(
    ("types", "forms"),
    [
        ("2 3 7 6 6", ["coefficients", "spline", "logistic_in_weight"]),
        ("5 4 8 6 6", ["bicubic_spline", "annual_spline", "logistic_with_weight"]),
    ],
)
def test_the_types_of_selectivity_and_q_of_2011(tmp_path, types, forms):
    path = made_up_iscam.write(tmp_path, *made_up_iscam.simulate())
    rows = dict(enumerate(ROWS_2011)) | {8: types, 11: "4 4 0 0 0", 12: "3 0 0 0 0", 17: "2 1"}
    path.with_suffix(".ctl").write_text("\n".join(rows.values()))
    stock, spec = load_stock_and_model(path)
    assert [spec.gear[fleet].selectivity.form for fleet in stock.fleets] == forms
    assert spec.gear[stock.surveys[0]].index.form == "lognormal_differenced"
