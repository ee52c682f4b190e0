"""Give the libraries' caches a place when the user's home is read-only, as on some clusters."""

import atexit
import os
import shutil
import stat
import sys
import tempfile
from pathlib import Path


def use_writable_caches() -> None:
    """Send to a temporary folder each cache whose usual place cannot be written to.

    Numba and PyTensor would otherwise fail on import. Places that the user has chosen stay.
    """
    environ, home = os.environ, Path(os.path.expanduser("~"))  # noqa: PTH111 (never raises)
    cache = Path(environ.get("XDG_CACHE_HOME") or home / ".cache")
    config = Path(environ.get("XDG_CONFIG_HOME") or home / ".config")
    if all(map(_is_writable, (home / ".pytensor", cache, config))):
        return
    folder = _private_folder()
    if not _is_writable(cache):
        environ.setdefault("NUMBA_CACHE_DIR", str(folder / "numba"))
        if "numba" in sys.modules:
            sys.modules["numba"].config.reload_config()
    if not (_is_writable(cache) and _is_writable(config)):
        environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))
    flags = environ.get("PYTENSOR_FLAGS", "")
    if not _is_writable(home / ".pytensor") and "compiledir" not in flags + _pytensorrc(home):
        environ["PYTENSOR_FLAGS"] = f'base_compiledir="{(folder / "pytensor").as_posix()}",{flags}'


def _is_writable(path: Path) -> bool:
    """Return whether a folder can be written to, or made."""
    nearest = next((each for each in (path, *path.parents) if os.access(each, os.F_OK)), path)
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()


def _pytensorrc(home: Path) -> str:
    names = os.environ.get("PYTENSORRC", str(home / ".pytensorrc")).split(os.pathsep)
    paths = [Path(name) for name in names if os.access(name, os.R_OK)]
    return "".join(path.read_text(errors="replace") for path in paths if path.is_file())


def _private_folder() -> Path:
    """Return a folder that only this user can write to, because the caches hold code."""
    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir()) / f"bayes-herring-{os.getuid()}"
        try:
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            if (
                found.st_uid == os.getuid()
                and found.st_mode & ~stat.S_ISGID == stat.S_IFDIR | 0o700
            ):
                return folder
        except OSError:
            pass
    folder = Path(tempfile.mkdtemp(prefix="bayes-herring-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
