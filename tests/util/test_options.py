import inspect
import pydoc

import pytest
import typer

import bayes_herring as bh
from bayes_herring._util.options import Options, option, shared_options
from bayes_herring.cli import app
from bayes_herring.studies.runner import Runner

FITTING = ("assess", "retro", "compare", "sensitivity", "simulate")


class Gear(Options):
    mesh: int = option(57, "Stretched mesh, in mm.", ge=1)


@shared_options(Gear)
def haul(net, **options):
    """Haul a net.

    Parameters
    ----------
    net : str
        Its name.
    **options
        The shared options.

    Returns
    -------
    tuple
    """
    return net, options


def test_one_declaration_gives_the_keyword_its_default_and_its_documentation():
    assert str(inspect.signature(haul)) == "(net, *, mesh: int = 57)"
    assert (haul("a"), haul(net="b", mesh=3)) == (("a", {"mesh": 57}), ("b", {"mesh": 3}))
    assert "Its name.\nmesh : int, default 57\n    Stretched mesh, in mm.\n\nRet" in haul.__doc__
    assert "**options" not in haul.__doc__


@pytest.mark.parametrize("name", [*FITTING, "bootstrap", "mse", "build", "check"])
def test_a_misspelt_keyword_is_a_type_error(name):
    with pytest.raises(TypeError, match=rf"{name}\(\) got an unexpected keyword argument 'drwas'"):
        getattr(bh, name)("haida-gwaii", drwas=10)


@pytest.mark.parametrize("name", FITTING)
def test_help_shows_each_option_in_python_and_on_the_command_line(name):
    text = pydoc.render_doc(getattr(bh, name), renderer=pydoc.plaintext)
    assert "draws: int = 1000" in text and "cores : int, optional" in text
    flags = {each.opts[0]: each for each in typer.main.get_command(app).commands[name].params}
    assert flags["--draws"].default == 1000 and {"--cores", "--max-gradients"} < set(flags)


def test_tab_completes_the_shared_options():
    jedi = pytest.importorskip("jedi")
    offered = jedi.Interpreter("retro('x', ch", [{"retro": bh.retro}]).complete()
    assert "chains=" in [each.name for each in offered]


@pytest.mark.parametrize(
    ("options", "workers", "cores_per_fit"),
    [
        ({}, None, None),
        ({"cores": 4}, 4, 1),
        ({"cores": 4, "workers": 2}, 2, 2),
        ({"cores": 2, "workers": 8}, 2, 1),
    ],
)
def test_a_study_shares_its_cores_among_its_fits(options, workers, cores_per_fit):
    runner = Runner.of(None, options)
    assert (runner.local_workers, runner.sampling(options).cores) == (workers, cores_per_fit)
