"""The model, prior and scenario files that ship with the package."""

from pathlib import Path
from typing import Literal

from bayes_herring._util.errors import InputError, suggest

Kind = Literal["models", "priors", "scenarios"]


def shipped(kind: Kind) -> dict[str, Path]:
    """Return the shipped files of one kind, by name."""
    package = Path(__file__).parents[1]
    in_wheel, in_checkout = package / "_shipped" / kind, package.parent / kind
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def locate(kind: Kind, name: str | Path, beside: Path | None = None) -> Path:
    """Return the shipped file of that name, or else the user's file, relative to `beside`."""
    files = shipped(kind)
    if isinstance(name, str) and name in files:
        return files[name]
    path = beside.parent / name if beside else Path(name)
    if not path.is_file():
        raise InputError(
            f"{f'{beside}: ' if beside else ''}'{name}' is neither a file nor one of the "
            f"package's {kind}. {suggest(name, files)}"
        )
    return path
