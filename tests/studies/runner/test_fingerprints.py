import subprocess
import sys

import pytest

import bayes_herring as bh
from bayes_herring.components import Mortality
from bayes_herring.inference.options import Sampling
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.studies.runner import Runner
from bayes_herring.studies.runner.fingerprints import Fingerprints

CELL = """
import functools
import numpy as np

EXPONENT, TABLE = -0.3, np.arange(2000.0)

@functools.cache
def scale():
    return 0.1

class Base(Mortality):
    def floor(self, lowest=0.01):
        return lowest

class Edited(Base):
    '''M falls with weight.'''
    form: str = "edited_in_a_notebook"

    @property
    def ages(self):
        return [age + 2 for age in range(9) if age in {1, 2}]

    def rate(self, builder):
        weight = builder.stock.values("weight")
        return np.maximum(super().floor(), 0.45 * (weight / scale()) ** EXPONENT + 0 * TABLE[0])
"""


def defined(cell):
    """Run code as a notebook does, with no file behind it."""
    exec(cell, names := {"__name__": "__main__", "Mortality": Mortality})
    return names["Edited"]()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.45 *", "0.55 *"),
        ("0.45 *", "0.45 +"),
        ("np.maximum", "np.minimum"),
        ("-0.3", "-0.2"),
        ("return 0.1", "return 0.2"),
        ("lowest=0.01", "lowest=0.02"),
        ("age + 2", "age + 3"),
        ("np.arange(2000.0)", "np.arange(2000.0) * (np.arange(2000) != 1000)"),
    ],
)
def test_a_fingerprint_follows_an_edit_to_a_users_code(old, new):
    assert Fingerprints()(defined(CELL.replace(old, new))) != Fingerprints()(defined(CELL))


def test_a_study_resumes_after_a_comment_and_not_after_an_edit(tmp_path):
    def resumed(cell):
        return Runner(tmp_path, workers=1).run(task, {"a": (defined(cell),)})["a"].resumed

    def task(component, seed):
        return component.floor()

    cells = (CELL, f"# A comment\n{CELL}", CELL.replace("0.01", "0.02"))
    assert [resumed(cell) for cell in cells] == [False, True, False]


def test_a_users_module_is_followed_and_another_process_agrees(tmp_path):
    (tmp_path / "script.py").write_text(
        "import helpers\nfrom bayes_herring.components import Mortality\n"
        "from bayes_herring.studies.runner.fingerprints import Fingerprints\n"
        + CELL.replace("return 0.1", "return helpers.scale()")
        + "print(Fingerprints()(Edited()).hex())\nhelpers.SCALE = 0.2\n"
        + "print(Fingerprints()(Edited()).hex())"
    )
    (tmp_path / "helpers.py").write_text("SCALE = 0.1\ndef scale():\n    return SCALE\n")
    command = [sys.executable, tmp_path / "script.py"]
    first, again = (subprocess.check_output(command).split() for _ in range(2))
    assert first == again and first[0] != first[1]


def test_cores_are_no_part_of_a_fingerprint():
    one, two, longer = (
        Fingerprints()(s) for s in (Sampling(cores=1), Sampling(), Sampling(tune=9))
    )
    assert one == two != longer


def test_a_fingerprint_follows_the_data_and_the_priors():
    stock, spec = load_stock_and_model("haida-gwaii")
    edited = stock.data.copy(deep=True)
    edited["index"][0, 0] *= 1.000001
    others = [(bh.Stock(stock.about, edited), spec), (stock, spec.with_priors({"catch_sd": 0.08}))]
    assert Fingerprints()((stock, spec)) == Fingerprints()(load_stock_and_model("haida-gwaii"))
    assert len({Fingerprints()(each) for each in [(stock, spec), *others]}) == 3
