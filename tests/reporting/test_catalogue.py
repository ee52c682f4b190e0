"""A figure that does not apply to a fit says why."""

import warnings

import pytest

import bayes_herring as bh
from bayes_herring.reporting.figures.catalogue import FIGURES


@pytest.fixture
def fit(request):
    return request.getfixturevalue(f"{request.param}_fit")


@pytest.mark.parametrize("fit", ["mode", "iceland", "xsa", "escapement"], indirect=True)
def test_every_table_has_rows_or_a_reason_that_the_figure_repeats(fit):
    for name in FIGURES:
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = getattr(fit.table, name)()
        said = [each for each in caught if each.category is bh.AssessmentWarning]
        assert len(said) == table.empty, name
        if table.empty:
            assert said[0].filename == __file__
            with pytest.raises(bh.InputError) as error:
                getattr(fit.plot, name)()
            assert str(error.value).split(": ", 1)[1] == str(said[0].message).split(": ", 1)[1]


@pytest.mark.parametrize(
    ("fit", "name", "reason"),
    [
        ("mode", "trace", "fitted at the mode"),
        ("mode", "covariates", "no table 'covariates'"),
        ("mode", "f_multiples", "'cutoff', is not in terms of F"),
        ("iceland", "stock_recruit", "'catch-at-age' has no stock-recruit curve"),
        ("iceland", "index_fit", "no table 'index'"),
        ("xsa", "predictive_checks", "'xsa' has no likelihood"),
        ("escapement", "index_fit", "'escapement' gives no fitted values for the table 'index'"),
    ],
    indirect=["fit"],
)
def test_the_reason_is_the_true_one(fit, name, reason):
    with pytest.warns(bh.AssessmentWarning, match=reason):
        assert getattr(fit.table, name)().empty


def test_the_report_leaves_such_figures_out_without_a_warning(escapement_fit, tmp_path):
    with warnings.catch_warnings(action="error"):
        escapement_fit.write(tmp_path)
    written = {path.stem for path in tmp_path.glob("figures/*.png")}
    assert "apparent_survival" in written and "trace" not in written


@pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")
def test_one_chain_has_traces_but_no_ranks(haida_gwaii):
    fit = bh.assess(haida_gwaii.since(1990), chains=1, draws=20, tune=10)
    assert len(fit.table.trace()) == 20
    with pytest.raises(bh.InputError, match="one chain"):
        fit.plot.rank()
