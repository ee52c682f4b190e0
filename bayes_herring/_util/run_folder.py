"""A folder of results, in which two runs never mix and other people's files are never touched."""

import json
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring._util.files import read_text, replace_files

MANIFEST = "manifest.json"  # the list of the files that are ours
UNFINISHED = "unfinished"


class RunFolder:
    """Checked when it is made, so that a bad place is found before any long work."""

    def __init__(self, path: str | Path, names: Iterable[str]) -> None:
        self.path, names = Path(path), list(names)
        self._check_free(names)
        folders = {(self.path / name).parent for name in names}
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            for folder in (self.path, *filter(Path.exists, folders)):
                tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(
                f"{self.path}: results cannot be written here ({error.strerror}). "
                "Choose another folder."
            ) from None

    def write(self, stages: Iterable[Mapping[str, bytes]], finished: bool = True) -> Path:
        """Save a run's files stage by stage, and return the folder that holds them.

        Each stage is on disk before the next is worked out, so a failure loses none of them. An
        earlier run in this folder is replaced only once the last stage of a `finished` run is
        done. Until then, or for good, the new files are in a folder beside it.
        """
        if not self._ours():
            for files in stages:
                self.add(files)
            return self.path
        beside, whole = self._beside(), dict[str, bytes]()
        try:
            for files in stages:
                beside.add(files)
                whole |= dict(files)
            if finished:
                self.replace(whole)
                beside._clear()
        finally:
            with suppress(OSError):
                beside.path.rmdir()  # only if it is empty
            if beside._ours():
                warnings.warn(
                    f"This run did not finish, so the earlier one in {self.path} is unchanged. "
                    f"What there is of the new one is in {beside.path}.",
                    AssessmentWarning,
                    stacklevel=3,
                )
        return self.path if finished else beside.path

    def replace(self, files: Mapping[str, bytes], keep: Iterable[str] = ()) -> None:
        """Put files in place of all our earlier ones but those in `keep`: wholly or not at all."""
        self._check_free(files)
        ours = self._ours()
        kept = ours.intersection(keep).difference(files)
        manifest = json.dumps({"bayes_herring_files": sorted({*kept, *files})}, indent=2)
        new = {**files, MANIFEST: manifest.encode()}
        replace_files(self.path, new, ours - kept, key=MANIFEST)

    def add(self, files: Mapping[str, bytes]) -> None:
        """Add files that belong to the same run."""
        self.replace(files, keep=self._ours() - {MANIFEST})

    def _beside(self) -> "RunFolder":
        """Make a new folder next to this one; or inside it, if its parent is out of bounds."""

        def new(folder: Path, name: str) -> RunFolder:
            paths = (folder / (name if i == 1 else f"{name}-{i}") for i in count(1))
            return RunFolder(next(path for path in paths if not path.exists()), ())

        if self.path.name not in ("", ".."):
            with suppress(InputError):
                return new(self.path.parent, f"{self.path.name}-{UNFINISHED}")
        return new(self.path, UNFINISHED)

    def _clear(self) -> None:
        """Delete our files, and the subfolders that this leaves empty."""
        paths = [self.path / name for name in (*(self._ours() - {MANIFEST}), MANIFEST)]
        for remove in (*(p.unlink for p in paths), *(p.parent.rmdir for p in paths)):
            with suppress(OSError):
                remove()

    def _ours(self) -> set[str]:
        if not (self.path / MANIFEST).is_file():
            return set()
        try:
            names = {MANIFEST, *json.loads(read_text(self.path / MANIFEST))["bayes_herring_files"]}
            inside = (n for n in names if not Path(n).is_absolute() and ".." not in Path(n).parts)
            return {name for name in inside if (self.path / name).is_file()}
        except (ValueError, TypeError, KeyError):
            return set()

    def _check_free(self, names: Iterable[str]) -> None:
        for name in sorted({MANIFEST, *names} - self._ours()):
            if (self.path / name).exists():
                raise InputError(
                    f"{self.path / name}: this file would be overwritten, and {MANIFEST} does not "
                    "list it as an earlier result. Move it, or choose another folder."
                )
