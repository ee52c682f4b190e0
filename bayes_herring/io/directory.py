"""The files of a working folder, which also holds results, old copies and documents."""

import re
from collections.abc import Callable
from pathlib import Path, PureWindowsPath

from bayes_herring._util.errors import InputError

# What AD Model Builder, R and people write beside a model's input.
_OUTPUT = re.compile(
    r"\.(par|pin|rep|std|cor|cov|hes|eva|bar|psv|mcmc?|ecm|hst|log|[bpr]\d\d|tpl|cpp|htp|exe|o|r"
    r"|rmd|rds|rda|rdata|py|ipynb|nc|md|html?|pdf|png|jpe?g|svg|docx?|pptx?|zip|gz)"
)
_LEFTOVER = re.compile(r"(?<![a-z])(old|copy|backup|bak|bk|orig(inal)?|prev(ious)?|te?mp)(?![a-z])")


def files_in(folder: Path) -> list[Path]:
    """Return a folder's files, without hidden ones and the lock files of office programs."""
    try:
        return sorted(
            path
            for path in folder.iterdir()
            if path.is_file() and not path.name.startswith((".", "~$"))
        )
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be listed ({error.strerror}). Check its permissions."
        ) from None


def find_file(folder: Path, name: str) -> Path | None:
    """Return the file in `folder` with a name in any letter case, as Windows would find it."""
    name = PureWindowsPath(name).name
    found = [path for path in files_in(folder) if path.name.casefold() == name.casefold()]
    exact = [path for path in found if path.name == name]
    if len(found) > 1 and not exact:
        raise InputError(f"{folder}: {found[0].name} and {found[1].name} clash. Remove one.")
    return next(iter(exact or found), None)


def is_output(path: Path) -> bool:
    """Return whether a file's suffix is that of a result, a program or a document."""
    return bool(_OUTPUT.fullmatch(path.suffix.lower()))


def is_current(path: Path) -> bool:
    """Return False for a name that marks an old copy, such as cn_old.dat or 'bay (1).dat'."""
    name = path.name.lower()
    return not (_LEFTOVER.search(name) or re.search(r"^_|~$|\(\d\)|old\.", name))


def preferred[T](choices: list[T], *tests: Callable[[T], object]) -> list[T]:
    """Narrow a list by each test in turn, passing over any test that none of them meets."""
    for test in tests:
        choices = [each for each in choices if test(each)] or choices
    return choices
