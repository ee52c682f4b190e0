"""A folder of results, in which two runs never mix and other people's files are never touched."""

import json
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from bayes_herring._util.errors import InputError
from bayes_herring._util.files import read_text, replace_files

MANIFEST = "manifest.json"  # the list of the files that are ours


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
