import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_herring as bh
from bayes_herring._util import caches

CHOICES = ("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "PYTENSOR_FLAGS", "PYTENSORRC")
PLACES = ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "LOCALAPPDATA")


@pytest.fixture
def environ(tmp_path, monkeypatch):
    """An environment whose home is under a file, where not even an administrator can write."""
    (tmp_path / "file").touch()
    own = {name: value for name, value in os.environ.items() if name not in CHOICES + PLACES}
    own |= dict.fromkeys(("HOME", "USERPROFILE"), str(tmp_path / "file" / "home"))
    monkeypatch.setattr(os, "environ", own | {"TMPDIR": str(tmp_path)})
    monkeypatch.setattr(caches.tempfile, "tempdir", str(tmp_path))
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    return os.environ


def test_a_read_only_install_with_a_read_only_home_fits_plots_and_saves(environ, tmp_path):
    package, install = Path(bh.__file__).parent, tmp_path / "install"
    shutil.copytree(package, install / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("models", "priors"):
        if (package.parent / name).is_dir():
            shutil.copytree(package.parent / name, install / name)
    for path in [*install.rglob("__init__.py")]:
        (path.parent / "__pycache__").touch()  # a file, in which no cache can be put
    script = (
        "import bayes_herring as bh, arviz; assert 'install' in bh.__file__;"
        "fit = bh.assess('haida-gwaii', mode=True, draws=4); fit.plot.biomass();"
        "fit.save('fit.nc'); print(bh.load('fit.nc').converged)"
    )
    options = {"cwd": tmp_path, "env": environ | {"PYTHONPATH": str(install)}, "text": True}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, **options)
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_places_that_can_be_written_to_or_that_the_user_chose_stay(environ, tmp_path):
    environ |= {"NUMBA_CACHE_DIR": "mine", "PYTENSOR_FLAGS": "base_compiledir=mine"}
    before = dict(environ)
    caches.use_writable_caches()
    assert environ.pop("MPLCONFIGDIR").startswith(str(tmp_path))
    assert environ == before

    environ |= dict.fromkeys(("HOME", "USERPROFILE"), str(tmp_path))
    caches.use_writable_caches()
    assert "MPLCONFIGDIR" not in environ


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="the folder is always a new one")
def test_a_folder_that_others_can_write_to_is_not_used(environ, tmp_path):
    usual = caches._private_folder()
    assert caches._private_folder() == usual
    usual.chmod(0o777)
    assert caches._private_folder() != usual
