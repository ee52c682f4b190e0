import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from bayes_herring import io
from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.stock import Covariate

DATA, COVARIATES = "PWS_ASA.dat", "PWS_ASA(covariate).ctl"


def test_sitka(source):
    with pytest.warns(
        AssessmentWarning, match="rule is Sitka Sound's own.*sitka.ctl is not beside"
    ):
        stock = io.read(source("sitka"))
    assert (stock.about.model, stock.about.fitted_years) == ("sitka", (2002, 2003))
    assert_array_equal(stock.values("catch", "seine"), [907.18, 1814.36, 0])
    assert_array_equal(stock.values("catch_weight")[0], [0.085, 0.105])
    assert_array_equal(stock.values("eggs_per_female")[:, 0], [15000, 7600, 7700])
    assert_array_equal(stock.values("index", "eggs"), [2.5, nan, 3.5])
    assert_array_equal(stock.values("index_sd", "milt"), [nan, 0.1, nan])
    assert_array_equal(stock.values("ages", "seine")[:, 0], [0.4, 0.5, nan])
    assert_array_equal(stock.values("ages", "spawners")[:, 0], [nan, 0.3, 0.2])


def test_prince_william_sound(source):
    stock = io.read(source("pws"))
    assert (stock.about.model, stock.years.tolist()) == ("pws", [1980, 1981, 1982])
    assert stock.about.fleets["pound"].killed == 0.75
    assert_allclose(stock.catch(), [[500, 0, 250, 0], [600, 0, 0, 577], [0, 588, 0, 0]])
    assert_array_equal(stock.values("index")[1, :4], [4.5, 95, nan, 18000])
    assert_array_equal(stock.values("index_sd", "pwssc_acoustic"), [nan, 0.2, 0.3])
    assert_array_equal(stock.values("index_at_age", "schools")[:, 1], [nan, 0, 700])
    assert_array_equal(stock.values("sample_size", "spawners"), [nan, 80, 90])
    assert_array_equal(stock.values("eggs_per_female")[:, 3], [nan, 12000, nan])
    assert_array_equal(stock.values("covariates", "virus"), [nan, 0.01, 0.02])
    assert stock.about.covariates == {
        "regime": Covariate(acts_on="recruitment", used=False),
        "fungus": Covariate(acts_on="mortality", ages=(4,)),
        "virus": Covariate(acts_on="mortality", ages=(3,), season="summer"),
    }


def test_only_prince_william_sounds_own_files_have_its_rule_as_stated(source):
    path = source("pws")
    path = path if path.is_file() else path / DATA
    assert "harvest_rule" not in dict(io.read(path).assumptions)
    assert "harvest_rule" in dict(io.read(path.rename(path.with_name("craig.dat"))).assumptions)


def test_a_repeated_row_in_the_age_table_does_not_shift_the_covariates(source):
    clean = io.read(source("pws"))
    with pytest.warns(AssessmentWarning, match="line 31: .* 6 rows for 5 ages"):
        assert io.read(source("pws", COVARIATES, "1 0\n", "1 0\n1 0\n")) == clean


def test_a_missing_companion_gets_a_warning(source):
    folder = source("pws")
    (folder / COVARIATES).unlink()
    with pytest.warns(AssessmentWarning, match="covariate.*is not beside it"):
        assert "covariates" not in io.read(folder).data


@pytest.mark.parametrize(
    ("kind", "name", "old", "new", "message"),
    [
        ("pws", DATA, "90\n95\n", "90\n95\n97\n", "milt survey has more than 3 rows"),
        ("pws", DATA, "500\n600\n", "500\n", "seine yield has 2 rows, and needs 3"),
        ("pws", DATA, "0.41", "41", "row 1 of the proportion female is 41"),
        ("pws", DATA, "-9\n-9\n20000", "-9\n20000\n-9", "values before row 3"),
        ("pws", DATA, "\n700", "", "ends before the survey of age-1 schools"),
        ("pws", "agecomp_samp_sizes.txt", "50\n60\n", "50\n", "seine has 2 rows, and needs 3"),
        ("pws", DATA, "# years\n3", "# years\n2000000000", "number of years"),
        ("pws", COVARIATES, "1 0\n", "1 0\n0 1\n", "more than 5 rows"),
        ("pws", COVARIATES, "standardise\n0", "standardise\n1", "standardising"),
        ("pws", COVARIATES, "2\n1\n1", "2\n1\n2", "type 2"),
        ("sitka", "sitka.dat", "2002 2000", "2002 -2000", "line 7: .*-2000"),
        ("sitka", "sitka.dat", "2002 81 101\n", "", "must be 2002"),
        ("sitka", "sitka.dat", "2002 81", "2002 -9", "is missing"),
        ("sitka", "sitka.dat", "2\n2001 2003", "2\n2001 2002", "fecundity block 2"),
    ],
)
def test_faults_are_refused(source, kind, name, old, new, message):
    with pytest.raises(InputError, match=message):
        io.read(source(kind, name, old, new))


def test_a_fault_in_the_covariates_stops_only_the_models_that_use_them(source):
    folder = source("pws", COVARIATES, "standardise\n0", "standardise\n1")
    with pytest.warns(AssessmentWarning, match="standardising.*'herring' does not use"):
        stock, _ = load_stock_and_model(folder, "herring")
    assert "covariates" not in stock.data and "covariates" in dict(stock.assumptions)
    with pytest.raises(InputError, match="standardising"):
        load_stock_and_model(folder, "pws")


def test_the_first_year_can_be_declared(source):
    stock = io.read(source("pws"), settings={"years": [2001, 2003]})
    assert stock.years.tolist() == [2001, 2002, 2003] and "years" not in dict(stock.assumptions)
    assert_array_equal(stock.values("catch", "seine"), [500, 600, 0])


SITKA_CONTROL = (
    "1 0 9 1 0 0 0\n" * 6
    + "1\n3 4.5 2 2003\n"  # maturity
    + "1\n2\n2\n2002 2003\n"  # mortality
    + "1\n1 1 4 0.3 0 0 2 2001 2003\n"  # selectivity
    + "8\n{unit}\n0\n6000\n0.1\n5000\n0.09\n1\n5\n999\n"
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [0.90718, 1])
def test_sitkas_control_file_gives_the_rule_the_unit_and_the_periods(source, unit):
    folder = source("sitka")
    (folder / "base.ctl").write_text(SITKA_CONTROL.format(unit=unit))
    stock, spec = load_stock_and_model(folder, settings={"fitted_years": [2001, 2003]})
    rule = {"form": "sitka", "cutoff": 6000 * unit, "rate": 0.1, "step_biomass": 5000 * unit}
    assert stock.metadata.harvest_rule == pytest.approx(rule)
    assert stock.values("catch")[0, 0] == pytest.approx(1000 * unit)
    assert (spec.mortality.varying.starts, spec.maturity.varying.form) == ((2003,), "constant")
    assert "Not read" not in dict(stock.assumptions)
