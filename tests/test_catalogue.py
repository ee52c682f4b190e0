import pytest

import bayes_herring as bh
from bayes_herring import catalogue
from bayes_herring._util import library
from bayes_herring.cli import main


def test_everything_shipped_is_listed_once_in_a_group_with_the_defaults_first():
    table = catalogue.grouped()
    assert catalogue.OTHERS not in set(table["group"])
    assert list(bh.list()) == ["kind", "name", "description"]
    for kind, first in (("models", "herring"), ("priors", "default"), ("scenarios", "self-test")):
        names = bh.list(kind)["name"].tolist()
        assert names[0] == first and sorted(names) == sorted(library.shipped(kind))


def test_the_command_lists_one_kind(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["list", "models"])
    shown = capsys.readouterr().out
    assert shown.index("herring") < shown.index("Fu et al. 2004, British") < shown.index("nasm-1")
    assert "haida-gwaii" not in shown and "Harvest rules" not in shown
    with pytest.raises(bh.InputError, match="'models'"):
        bh.list("modles")
