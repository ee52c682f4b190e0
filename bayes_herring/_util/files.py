"""Reading text as people save it, and writing results so that nothing is lost."""

import codecs
import os
import re
import shutil
import stat
import tomllib
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_herring._util.errors import AssessmentWarning, InputError

MAX_BYTES = 50_000_000
MAX_LINES = 2_500_000

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1257", "cp850", "mac_roman"]
_FORMULA = re.compile(r"'*(\s*[=+@-]|[\t\r])")
_PLAIN_NUMBER = re.compile(r"[+-]?[\d.]+([eE][+-]?\d+)?")


def read_bytes(path: Path) -> bytes:
    """Return the content of an ordinary file of at most MAX_BYTES."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is not an ordinary file. Give the path of one.")
        if status.st_size > MAX_BYTES:
            raise InputError(
                f"{path}: it is {status.st_size / 1e6:,.0f} MB, and the limit is "
                f"{MAX_BYTES / 1e6:.0f} MB. Check that it is the right file."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def read_text(path: Path) -> str:
    """Return a text file's content with Unix line ends, in whatever encoding it was saved."""
    return _decode(path)[0]


def _decode(path: Path) -> tuple[str, str]:
    raw = read_bytes(path)
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: this is not text, or it is damaged. Save it again as UTF-8.")
    text = re.sub(r"\r\r?\n?", "\n", text) if "\r" in text else text
    if text.count("\n") > MAX_LINES:
        raise InputError(
            f"{path}: it has over {MAX_LINES:,} lines. Check that it is the right file."
        )
    if not text.isascii():
        text = re.sub("[\udc80-\udcff]", _stray_byte, text)
    # Byte-order marks, zero-width spaces, and the end-of-file mark of DOS programs.
    return text.replace("\ufeff", "").replace("\u200b", "").replace("\x1a", ""), encoding


def _stray_byte(escaped: re.Match[str]) -> str:
    """Read a letter that a Windows editor added to a UTF-8 file."""
    return bytes([ord(escaped[0]) - 0xDC00]).decode("cp1252", "replace")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # In UTF-16 every other byte of plain letters and digits is zero.
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    # Other encodings are rarely valid UTF-8 by chance, so a file that mostly is was meant to be.
    text = raw.decode("utf-8", "replace")
    stray = text.count("\ufffd")
    if 2 * stray <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"
    # Digits are the same in every code page, so a wrong choice can spoil only a name. A few
    # accents are too little to judge by: Western European wins unless it gives nonsense.
    from charset_normalizer import from_bytes

    accented = b"\n".join(line for line in raw[:100_000].splitlines() if not line.isascii())
    matches = from_bytes(accented, cp_isolation=_CODE_PAGES)
    plausible = [name for match in matches for name in match.could_be_from_charset]
    for encoding in ["cp1252"] * ("cp1252" in plausible) + plausible + ["cp1252"]:
        with suppress(UnicodeError):
            raw.decode(encoding)
            return encoding
    return "latin-1"


def read_toml(path: Path) -> dict[str, Any]:
    """Return a TOML file's content."""
    text, encoding = _decode(path)
    # Whole words outside ASCII mean a script whose code page cannot be told from so little.
    if not encoding.startswith("utf") and re.search(r"[^\x00-\x7f]{4}", text):
        warnings.warn(
            f"{path}: it is not UTF-8, and was read as {encoding}. If names look wrong, save it "
            "as UTF-8.",
            AssessmentWarning,
            stacklevel=2,
        )
    try:
        return tomllib.loads(text)
    except ValueError as error:
        if "\u00a0" in text:  # from a web page, and invisible in an editor
            with suppress(ValueError):
                return tomllib.loads(text.replace("\u00a0", " "))
        raise InputError(f"{path}: {error}. Correct the TOML there.") from None
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply. Remove some.") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once it is written whole."""
    temporary = path.with_name(f".{path.stem}-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _unwritable(path: Path, error: OSError) -> InputError:
    reason = os.strerror(error.errno) if error.errno else error
    return InputError(
        f"{path}: cannot be written ({reason}). Free some space or choose another place."
    )


def replace_files(folder: Path, new: Mapping[str, bytes], old: Iterable[str], key: str) -> None:
    """Put the files `new` in place of those named `old`: all of them, or on failure none.

    The file named `key` leaves first and arrives last, so that even after a power cut a reader
    that needs it never sees a mixture. Other files in the folder are not touched.
    """
    stage = folder / f".writing-{uuid.uuid4().hex[:8]}"
    leaving = sorted(old, key=lambda name: name != key)
    moves = [
        (folder / name, stage / f"old-{i}-{Path(name).name}") for i, name in enumerate(leaving)
    ]
    moves += [(stage / name, folder / name) for name in sorted(new, key=lambda name: name == key)]
    started = []
    try:
        stage.mkdir(parents=True)
        for name, content in new.items():
            for root in (stage, folder):
                (root / name).parent.mkdir(exist_ok=True)
            (stage / name).write_bytes(content)
        for source, target in moves:
            started.append((source, target))
            source.replace(target)
    except BaseException as error:
        # If undoing fails too, the old files stay in the staging folder.
        for source, target in reversed(started):
            if not source.exists() and target.exists():
                target.replace(source)
        shutil.rmtree(stage, ignore_errors=True)
        if isinstance(error, OSError):
            raise _unwritable(folder, error) from None
        raise
    shutil.rmtree(stage, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 text file atomically."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def for_spreadsheet(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def from_spreadsheet(text: str) -> str:
    """Undo `for_spreadsheet`."""
    return text[1:] if text.startswith("'") and for_spreadsheet(text[1:]) == text else text


def csv_text(table: pd.DataFrame) -> str:
    """Return a table as CSV, without its index. Text such as `=1+1` stays text in Excel."""

    def safe(cell: object) -> object:
        return for_spreadsheet(cell) if isinstance(cell, str) else cell

    table = table.rename(columns=safe)
    for i, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            table.isetitem(i, pd.array([safe(cell) for cell in table.iloc[:, i]], dtype=object))
    return table.to_csv(index=False, lineterminator="\n")
