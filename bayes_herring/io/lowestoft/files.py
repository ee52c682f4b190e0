"""Which file of a Lowestoft folder holds what."""

import itertools
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bayes_herring._util.errors import InputError
from bayes_herring.io.directory import files_in, find_file, is_current, is_output, preferred
from bayes_herring.io.lowestoft.lines import Lines, leading_numbers
from bayes_herring.io.lowestoft.surveys import ica_columns
from bayes_herring.io.reading import Context

# How each table's file name ends, in the order of an index file.
ENDINGS = {
    "catch": ("la", "caton", "laton"),
    "catch_at_age": ("cn", "canum"),
    "catch_weight": ("cw", "weca"),
    "weight": ("sw", "west"),
    "natural_mortality": ("nm", "natmor", "natmort"),
    "maturity": ("mo", "matprop", "mat"),
    "f_before_spawning": ("pf", "fprop", "propf"),
    "m_before_spawning": ("pm", "mprop", "propm"),
}
_REQUIRED = ("catch_at_age", "catch_weight", "weight", "natural_mortality", "maturity")
_SURVEY_ENDINGS = ("survey", "surveys", "fleet", "tun", "tuning")
_TEXT = (".dat", ".txt")


class Files(NamedTuple):
    """One stock's files: each table's, the tuning file, and biomass indices in ICA's layout."""

    tables: dict[str, Path]
    surveys: Path | None
    biomass_indices: list[Path]


def _kind(path: Path) -> str | None:
    """Return 'table', 'surveys', 'ica' or 'index' for a file that opens as one does."""
    with suppress(InputError):
        file = Lines(path)
        lines = [file.text("")[:1000] for _ in range(4)]
        codes, third, fourth, fifth = map(leading_numbers, lines)
        if ica_columns(lines[1]):
            return "ica"
        if leading_numbers(file.title) and not re.search(r"[^\W\d]{2}", file.title):
            return None
        if len(codes) == 1 and codes[0] > 100 and len(fourth) >= 2 and len(fifth) >= 4:
            return "surveys"
        dated = len(third) >= 2 and min(third[:2]) >= 1000
        if codes and dated and len(fourth) >= 2 and fourth[0] < 1000 and fifth:
            return "table"
        if codes[:1] in ([1], [2]) and not (third or fourth or fifth):
            return "index" if any(_find(path.parent, line) for line in lines[1:]) else None
    return None


def is_lowestoft(path: Path) -> bool:
    """Return whether a file is a Lowestoft table, survey file or index file."""
    return _kind(path) is not None


def _named(path: Path) -> tuple[str, str] | None:
    """Return the table that a file's name stands for, and the rest of the name: its prefix."""
    stem, suffix = path.stem.lower(), path.suffix.lower()
    endings = [(table, ending) for table, own in ENDINGS.items() for ending in own]
    found = [(table, stem) for table, ending in endings if suffix[1:] == ending]  # HER.CN
    found += [(t, stem.removesuffix(e)) for t, e in endings if stem.endswith(e)]  # her_cn.dat
    found += [
        (table, f"{stem[: match.start()]}*{stem[match.end() :]}")  # canum_2024.txt
        for table, ending in endings
        if (match := re.search(rf"(?<![a-z]){ending}(?![a-z])", stem))
    ]
    return next(iter(found), None)


def find_files(source: Path, context: Context) -> Files:
    """Return a stock's files, given their folder or any one of them."""
    folder = source if source.is_dir() else source.parent
    kinds = {path: _kind(path) for path in files_in(folder) if not is_output(path)}
    tables, listed, prefix, others = _by_index(source, kinds, context) or _by_name(source, kinds)
    for table in _REQUIRED:
        if table not in tables:
            example = prefix.replace("*", "{}") if "*" in prefix else prefix + "{}"
            raise InputError(
                f"{folder}: there is no file of {table.replace('_', ' ')}. Add one, named like "
                f"{example.replace('{}', ENDINGS[table][0])}.dat or listed in an index file."
            )

    def is_own(path: Path) -> bool:
        """Return False for a file that is named after another stock of the folder."""
        fitting = [each for each in (prefix, *others) if _has_prefix(path, each)]
        return path in (source, *listed) or max(fitting, key=len, default=prefix) == prefix

    surveys = [p for p in kinds if (kinds[p] == "surveys" or _named_as_surveys(p, kinds[p]))]
    # What an index lists after the starting values of F is the survey file, however damaged.
    surveys = surveys or [
        p
        for p in listed[10:11]
        if p and not kinds.get(p) and p.suffix.lower() in _TEXT and _is_tuning(p)
    ]
    surveys = preferred(
        [path for path in surveys if is_own(path)],
        lambda path: path == source,
        lambda path: path in listed,
        is_current,
        lambda path: kinds.get(path) == "surveys" and _has_prefix(path, prefix),
        lambda path: path.stem.lower().removeprefix(prefix).strip("_-. ") in _SURVEY_ENDINGS,
    )
    if len(surveys) > 1:
        names = ", ".join(path.name for path in surveys)
        raise InputError(f"{folder}: it holds several survey files ({names}). Name one as SOURCE.")
    indices = [path for path in kinds if kinds[path] == "ica" and is_own(path)]
    indices = preferred(indices, lambda path: path in (source, *listed), is_current)
    context.accounted_for |= {*tables.values(), *surveys, *indices}
    return Files(tables, next(iter(surveys), None), indices)


def _has_prefix(path: Path, prefix: str) -> bool:
    before, _, after = prefix.partition("*")
    return path.stem.lower().startswith(before.rstrip("_-. ")) and path.stem.lower().endswith(after)


def _named_as_surveys(path: Path, kind: str | None) -> bool:
    """Know a survey file by name too, so that a damaged one is refused and not passed over."""
    named = path.suffix.lower() in _TEXT and path.stem.lower().endswith(_SURVEY_ENDINGS)
    return named and kind is None


def _is_tuning(path: Path) -> bool:
    """Return whether a file's second line could be the count of a tuning file's surveys."""
    with suppress(InputError):
        return 100 < Lines(path).numbers(1, "")[0] < 200
    return False


class _Found(NamedTuple):
    tables: dict[str, Path]
    listed: list[Path | None]  # by an index file
    prefix: str
    other_prefixes: list[str]


def _find(folder: Path, line: str) -> Path | None:
    """Return the file that a line of an index names, perhaps before a remark."""
    first = re.match(r"""["']([^"']+)|(\S*)""", line)
    return (
        find_file(folder, line.strip("\"',"))
        or (first and find_file(folder, first[1] or first[2]))
        or None
    )


def _by_index(source: Path, kinds: dict[Path, str | None], context: Context) -> _Found | None:
    """Return the files that the source's index lists; None if it has no index that is complete."""
    folder = source if source.is_dir() else source.parent
    lists = {path: _listed(path) for path in kinds if kinds[path] == "index"}
    if source != folder and source not in lists:
        # A table that no index lists belongs to another set. Survey files often go unlisted.
        own = {i: names for i, names in lists.items() if source in (p for _, _, p in names)}
        lists = own if own or kinds.get(source) == "table" else lists
    indices = preferred(
        list(lists),
        lambda path: path == source,
        lambda path: all(found or name.startswith("*") for _, name, found in lists[path][:7]),
        is_current,
    )
    if len({tuple(path for _, _, path in lists[index][:8]) for index in indices}) > 1:
        names = ", ".join(path.name for path in indices)
        raise InputError(f"{folder}: it holds several index files ({names}). Name one as SOURCE.")
    if not indices:
        return None
    index = indices[0]
    tables = _by_position(index, lists[index])
    absent = [(line, name) for line, name, path in lists[index] if not (path or name[0] == "*")]
    complete = set(_REQUIRED) <= tables.keys()
    if absent and not complete and not set(_REQUIRED) <= _by_name(folder, kinds).tables.keys():
        line, name = absent[0]
        raise InputError(
            f"{index}, line {line}: there is no file '{name[:60]}' beside it. Add it, or correct "
            "the name."
        )
    if absent:
        names = ", ".join(name[:60] for _, name in absent)
        outcome = "The stock was read without." if complete else "Files were found by name instead."
        context.warn(index, f"it lists files that are not beside it ({names}). {outcome}")
    if not complete:
        return None
    context.accounted_for.add(index)
    prefix = (_named(tables["catch_at_age"]) or ("", ""))[1]
    others = [each for each in _prefixes(kinds) if each != prefix]
    return _Found(tables, [path for _, _, path in lists[index]], prefix, others)


def _listed(index: Path) -> list[tuple[int, str, Path | None]]:
    """Return each line of an index, its name and its file; asterisks stand for no file."""
    file = Lines(index)
    if file.numbers(1, "the sex code")[0] != 1:
        raise file.error("data by sexes are not supported. Pool them, and give the code 1.")
    return [
        (file.line, name, None if name.startswith("*") else _find(index.parent, name))
        for name in itertools.islice(file.rest(), 20)
    ]


def _by_position(index: Path, lines: list[tuple[int, str, Path | None]]) -> dict[str, Path]:
    tables, listed = list(ENDINGS), [path for _, _, path in lines]
    first = _named(Path(lines[0][1]))
    if not (_is_landings(listed[0]) if listed[0] else not first or first[0] == "catch"):
        tables = tables[1:]  # some indices leave out the landings, and start at catch at age
    found = {table: path for table, path in zip(tables, listed, strict=False) if path}
    order = f"List the files in the order {', '.join(names[0] for names in ENDINGS.values())}."
    for table, path in found.items():
        named = _named(path)
        # One file often serves for both weights, or for both proportions before spawning.
        if named and named[0] != table and found.get(named[0]) != path:
            raise InputError(
                f"{index}: {path.name} stands where {table.replace('_', ' ')} belongs. {order}"
            )
    prefixes = {named[1] for path in found.values() if (named := _named(path))}
    for extra in listed[len(tables) :]:
        if not extra or extra in found.values() or not (named := _named(extra)):
            continue
        if named[1] not in prefixes:  # such as fla.dat, the starting values of F at the last age
            continue
        if named[0] in found:
            raise InputError(
                f"{index}: {extra.name} is listed too late, and {found[named[0]].name} in its "
                f"place. {order}"
            )
        found[named[0]] = extra
    return found


def _is_landings(path: Path) -> bool:
    file = Lines(path)
    for what in ("the codes", "the years", "the ages"):
        file.text(what)
    return file.numbers(1, "the line of the shape")[0] in (3, 5)


def _candidates(kinds: dict[Path, str | None]) -> dict[Path, tuple[str, str]]:
    """Return the table and prefix of each file that is named as a table, even a damaged one."""
    return {
        path: name
        for path, kind in kinds.items()
        if (name := _named(path))
        and (kind == "table" or (not kind and path.suffix.lower() in _TEXT))
    }


def _prefixes(kinds: dict[Path, str | None]) -> list[str]:
    """Return the prefixes of the stocks in a folder: those with the most of the required files."""
    named = set(_candidates(kinds).values())
    counts = Counter(prefix for table, prefix in named if table in _REQUIRED)
    return sorted(prefix for prefix in counts if counts[prefix] == max(counts.values()))


def _by_name(source: Path, kinds: dict[Path, str | None]) -> _Found:
    named, every = _candidates(kinds), _prefixes(kinds)
    # A set such as cn_2019.dat is an earlier one, if there is a set such as cn.dat.
    prefixes = preferred(every, lambda p: is_current(Path(f"-{p}.dat")), lambda p: "*" not in p)
    if source in named and ("catch_at_age", named[source][1]) in named.values():
        prefixes = [named[source][1]]
    elif source.is_file():
        prefixes = [p for p in prefixes if p and _has_prefix(source, p)] or prefixes
    if len(prefixes) > 1:
        raise InputError(
            f"{source}: there are several stocks, with the prefixes {prefixes}. "
            "Name one stock's file of catch at age as SOURCE."
        )
    prefix = prefixes[0] if prefixes else ""
    found: dict[str, Path] = {}
    for table in sorted(ENDINGS, key=lambda table: table != "catch_at_age"):
        lead = source if source in named else found.get("catch_at_age", source)
        paths = preferred(
            [path for path in named if named[path] == (table, prefix)],
            lambda path: path == source,
            is_current,
            lambda path: kinds[path] == "table",
            lambda path, lead=lead: path.suffix.lower() == lead.suffix.lower(),  # type: ignore[misc]
        )
        if len({path.read_bytes() for path in paths}) > 1:
            raise InputError(
                f"{paths[1]}: {paths[0].name} is the same table, with other content. Remove one, "
                "or name the one to read as SOURCE."
            )
        if paths:
            found[table] = paths[0]
    if kinds.get(source) == "table" and source in named and source not in found.values():
        raise InputError(
            f"{source}: no catch at age has its prefix. Rename it, or name the folder."
        )
    return _Found(found, [], prefix, [each for each in every if each != prefix])
