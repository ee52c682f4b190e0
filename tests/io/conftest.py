"""Small invented files of every format."""

import shutil
from pathlib import Path

import pytest

from bayes_herring import io

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "stock-format-1"

ISCAM_2011 = """\
2001 2003 # years
2 4 # ages
3 # gears
0.4 0.6 0
0.3
25, 0.5, 0
5e-6, 3
3 0.5
# catch
2001 1.5 0 0
2002 0 0.25 0
2003 2 1 0
2 # surveys
2 2
3 1
2001 10 3 1 1
2003 12.5 3 2 1
2002 300 1 1 0.25
2003 350 1 1 0.5
2 # age tables
1 2
2 3
4 4
2001 1 10 20 30
2002 3 5 6
2003 3 0.4 0.6
1 # weights
2002 0.05 0.08 0.11
999
"""

ISCAM_2020 = """\
1 # areas
1 # groups
1 # sexes
2001 2004 2 4 2
1 0
25 0.5 0 5e-6 3 3 0.5
1 # maturity follows
0.2, 0.9, 1
0 0 0 0
2 # catch
2001 1 1 1 0 1 1.5
2004 1 1 1 0 1 2
1 2 3
2001 10 2 1 1 0 1 1
2003 12.5 2 1 1 0 1.5 1
1 1 2 4 100
1 # kind
2001 1 1 1 0 10 20 30
1 2
-2002 1 1 1 0 0.05 0.08 0.11
2003 1 1 1 0 0.06 -99 0.12
1
0 # mean weights
999
"""

SITKA = """\
2001 2003 2002 2003 3 4
2
2001 2003
200 100
1000 500
2001 1000 0.07
2002 2000 0.07
2003 0 0.07
2001 80 100
2002 81 101
2003 82 102
2001 85 105
2002 86 106
2003 87 107
2001 0.4 0.6
2002 0.5 0.5
2003 -9 -9
2001 -9 -9
2002 0.3 0.7
2003 0.2 0.8
2001 2.5 0.2
2002 -9 0
2003 3.5 0.3
2001 -9 0
2002 40 0.1
2003 -9 0
999
"""


def _blocks(**blocks):
    return "".join(f"# {name}\n{text.replace('|', chr(10))}\n" for name, text in blocks.items())


PWS = _blocks(
    years="3",
    fitted="3",
    ages="5",
    weight="0 0 0 70 90|0 0 0 71 91|0 0 0 72 92",
    fecundity="-9 -9 -9 -9 -9|0 0 0 12000 15000|-9 -9 -9 -9 -9",
    pound="0 0 0 1 2|0 0 0 0 0|0 0 0 0 0",
    killed="0.75",
    food="0 0 0 0 0|0 0 0 3 4|0 0 0 0 0",
    gillnet="0 0 0 0 0|0 0 0 0 0|0 0 0 .5 6",
    seine="500|600|0",
    female="0.41|0.42|0.43",
    milt="90|95|-9",
    eggs="-9|4.5|-9",
    eggs_se="-9|0.15|-9",
    adfg_first="3",
    adfg="-9|-9|20000",
    pwssc_first="2",
    pwssc="-9|18000|19000",
    pwssc_se="-9|0.2|0.3",
    seine_ages="0 0 0 .4 .6|0 0 0 .5 .5|-9 -9 -9 -9 -9",
    spawner_ages="-9 -9 -9 -9 -9|0 0 0 .3 .7|0 0 0 .2 .8",
    schools="-9|0|700",
)
PWS_COVARIATES = _blocks(
    standardise="0",
    recruitment="1|1|0",
    Regime="0|-1|-1",
    offsets="0|0|0",
    mortality="2|1|1",
    seasons="3|1",
    switches="1|1",
    ages="0 0|0 0|0 0|0 1|1 0",
    **{"Fungus / Virus": "-9 -9|0.1 0.01|0.2 0.02"},
    forecast="-9|-9",
    more_offsets="0|0|0",
)


def _matrix(shape, rows, years="2001 2003"):
    return f"A title\n1 2\n{years}\n1 3\n{shape}\n{rows}\n"


FILES = {
    "iscam-2011": {"bay.dat": ISCAM_2011},
    "iscam-2020": {"bay.dat": ISCAM_2020},
    "sitka": {"sitka.dat": SITKA},
    "pws": {
        "PWS_ASA.dat": PWS,
        "PWS_ASA(covariate).ctl": PWS_COVARIATES,
        "agecomp_samp_sizes.txt": _blocks(a="50|60|0", b="70|80|90", c="0|0|0", d="0|0|0"),
    },
    "lowestoft": {
        "her_cn.dat": _matrix(1, "1000 2000 3e3\n-1 -1 -1\n0 500 1500"),
        "her_cw.dat": _matrix(1, "0.1 0.2 0.3\n0.1 0.2 0.3\n0.11 0.21 0.31"),
        "her_sw.dat": _matrix(2, "0.09 0.19 0.29"),
        "her_nm.dat": _matrix(5, "0.1\n0.2\n0.3\n0.4", years="2001 2004"),
        "her_mo.dat": _matrix(2, "0 0.5 1"),
        "her_pf.dat": _matrix(3, "0.25"),
        "her_pm.dat": _matrix(3, "0.5"),
        "her_tun.dat": "Surveys\n102\nAcoustic\n2002 2004\n1 1 0.5 0.7\n0 4\n"
        "2 2 4 6 8 10\n1 NA NA NA NA NA\n1 5 -1 7 8 9\n"
        "Larvae\n2001 2002\n1 1 0 0\n-1 -1\n1 40\n1 50\n",
    },
}


@pytest.fixture(scope="session")
def make_source():
    """Write the invented files of a format, or a copy of the stock folder, into a folder."""

    def make(kind, folder):
        if kind == "folder":
            return shutil.copytree(FORMAT_1, folder, dirs_exist_ok=True)
        folder.mkdir(exist_ok=True)
        for name, text in FILES[kind].items():
            (folder / name).write_text(text)
        return folder

    return make


@pytest.fixture
def source(make_source, tmp_path):
    """Return a format's folder, with one piece of text in one file replaced if asked."""

    def make(kind, name=None, old=None, new=None):
        folder = make_source(kind, tmp_path / "bay")
        if name:
            text = (folder / name).read_text(encoding="utf-8")
            assert old in text
            (folder / name).write_text(text.replace(old, new, 1), encoding="utf-8")
        return folder

    return make


@pytest.fixture(scope="session")
def clean():
    """The stock in the folder of format 1."""
    return io.read(FORMAT_1)
