"""The model that SAM's configuration file, model.cfg, describes."""

import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring._util.files import read_text
from bayes_herring.io.directory import find_file
from bayes_herring.stock import Stock
from bayes_herring.stock.summary import any_given, as_runs

_CURVES = {1: "ricker", 2: "beverton_holt", 61: "hockey_stick"}
_IN_ORDER = "Put the surveys in the order of the rows, and leave out any others with `omit`."
_CORRELATIONS = {0: "none", 1: "equal", 2: "ar1"}
# A key that is not read asks for nothing if it has only these values, or those of `_DEFAULTS`.
_OFF = {"NA", "-1", "0"}
_DEFAULTS = {
    "obsLikelihoodFlag": {"LN"},
    "predVarObsLink": {"NA", "-1"},
    "keyXtraSd": {"NA"},
    "keyScaledYears": {"NA"},
    "hockeyStickCurve": {"20"},
    "seasonTimes": {"0", "1"},
    "isFishingSeason": {"1"},
    "seasonFirstYear": {"-Inf"},
}


class DataFiles(NamedTuple):
    """The files' surveys, and their units of numbers and of weight, in millions and kg."""

    surveys: list[str]
    numbers: float
    weight: float


def find_config(folder: Path) -> Path | None:
    """Return the model.cfg beside the data, or in the folder `conf` beside their folder `data`."""
    conf = folder.resolve().parent / "conf"
    others = [conf] if folder.resolve().name.lower() == "data" and conf.is_dir() else []
    return next(filter(None, (find_file(each, "model.cfg") for each in (folder, *others))), None)


def sam_model(path: Path, files: DataFiles, given: bool, stock: Stock, name: str | None) -> Any:
    """Return the file's model, unless another is named.

    A fault in a file that was only found, and not `given`, is a warning.
    """
    if name is not None and not (given and name == "state-space"):
        return None
    from bayes_herring.model import Spec  # reading alone must not import the models

    try:
        changes = _Config(path, stock, files).changes()
        return Spec.load("state-space").updated(changes, path)
    except InputError as fault:
        if given:
            raise
        warnings.warn(f"{fault} Its model is not used.", AssessmentWarning, stacklevel=2)
        return None


def _read_keys(path: Path) -> dict[str, tuple[int, list[list[str]]]]:
    """Return each key's line, and its rows of words."""
    keys: dict[str, tuple[int, list[list[str]]]] = {}
    rows: list[list[str]] | None = None
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        words = re.findall(r"""[^\s,"']+""", line.partition("#")[0])
        if words and words[0].startswith("$"):
            if (key := words.pop(0)[1:]) in keys:
                raise InputError(f"{path}, line {number}: ${key} is given twice. Remove one.")
            keys[key] = number, (rows := [])
        if words and rows is None:
            raise InputError(
                f"{path}, line {number}: there are values before any $key. Give a model.cfg as "
                "SAM's saveConf writes it."
            )
        if words and rows is not None:
            rows.append(words)
    return keys


class _Config:
    """Turns the keys into settings of `state-space`. A key that is absent keeps our default."""

    def __init__(self, path: Path, stock: Stock, files: DataFiles) -> None:
        self.path, self.stock, self.files = path, stock, files
        self.keys, self.taken = _read_keys(path), set[str]()
        # The rows are for all the files' surveys, or only for those that the user keeps.
        rows = max(len(self.keys.get(key, (0, []))[1]) for key in ("keyVarObs", "keyLogFpar"))
        self.surveys = stock.surveys if rows == 1 + len(stock.surveys) else files.surveys
        self.unhonoured: dict[str, str] = {}
        self.priors: dict[str, Any] = {}

    def changes(self) -> dict[str, Any]:
        """Return the changes to the model, with a caution for each key that is not honoured."""
        ages = [self._one(key) for key in ("minAge", "maxAge")]
        if None in ages:
            raise InputError(f"{self.path}: it lacks $minAge or $maxAge. Give a model.cfg of SAM.")
        if ages != (own := self.stock.ages[[0, -1]].tolist()):
            remedy = f"Give ages = {ages} with --settings"
            if not all(age in self.stock.ages for age in ages):
                remedy = "Give the tables of catch and biology the same ages, with 0 for no catch"
            raise self._error(
                "maxAge",
                f"its ages are {ages[0]}-{ages[1]}, and the data's {own[0]}-{own[1]}. {remedy}.",
            )
        changes: dict[str, Any] = {
            "name": "sam",
            "description": f"The state-space model of {self.path.name}, under our priors",
            "population": {"fishing": self._fishing()},
        }
        changes |= self._processes() | self._observations()
        for key, (_, rows) in self.keys.items():
            words = {word for row in rows for word in row}
            if key not in self.taken and not words <= _DEFAULTS.get(key, _OFF):
                self.unhonoured[key] = "this package has no such option"
        cautions = [
            f"{self.path.name}: ${k} is not honoured: {x}." for k, x in self.unhonoured.items()
        ]
        return changes | {"cautions": cautions, "priors": {"gear": self.priors}}

    def _fishing(self) -> dict[str, Any]:
        fishing: dict[str, Any] = {}
        if (states := self._matrix("keyLogFsta")) is not None:
            caught = (self.stock.values("catch_at_age") > 0).any(axis=(0, 1))
            if ((states[0] < 0) & np.maximum.accumulate(caught)).any():
                self.unhonoured["keyLogFsta"] = "F is 0 only below the youngest age that is caught"
            fishing["blocks"] = self._blocks("keyLogFsta", states, 0)
        if (sds := self._matrix("keyVarF")) is not None:
            fishing["sd"] = self._blocks("keyVarF", sds, 0)
        if (flag := self._one("corFlag")) is not None:
            fishing["correlation"] = _CORRELATIONS.get(flag, "ar1")
            if flag not in _CORRELATIONS:
                self.unhonoured["corFlag"] = "the steps in F are AR(1) over age"
        if (reference := self._vector("fbarRange", 2)) is not None:
            fishing["reference_ages"] = reference.tolist()
        return fishing

    def _processes(self) -> dict[str, Any]:
        changes: dict[str, Any] = {"survival": {"year_effect": False}, "index": {"drift": False}}
        if (sds := self._vector("keyVarLogN", len(self.stock.ages))) is not None:
            older = np.r_[-1, sds[1:]][None]
            changes["survival"] |= {"sd": self._blocks("keyVarLogN", older, 0)}
            if sds[0] in sds[1:] or (sds < 0).any():
                self.unhonoured["keyVarLogN"] = "recruits and survival have their own s.d.s"
        code = self._one("stockRecruitmentModelCode")
        if code in _CURVES:
            curve = {"form": "lognormal", "curve": _CURVES[code], "start_free": True}
            changes["recruitment"] = curve
        elif code == 3:
            changes["recruitment"] = {"autocorrelated": False}
        elif code is not None:
            changes["recruitment"] = {"form": "random_walk"}
            if code:
                self.unhonoured["stockRecruitmentModelCode"] = "recruits take a random walk"
        return changes

    def _observations(self) -> dict[str, Any]:
        sds, qs, powers = map(self._matrix, ("keyVarObs", "keyLogFpar", "keyQpow"))
        gaps = self._matrix("keyCorObs", len(self.stock.ages) - 1)
        structures, plus_groups = self._words("obsCorStruct"), self._vector("maxAgePlusGroup")
        treatments = self._vector("keyBiomassTreat")
        if plus_groups is not None and bool(plus_groups[0]) != self.stock.metadata.plus_group:
            self.unhonoured["maxAgePlusGroup"] = (
                "the stock's setting plus_group holds for the catch"
            )
        if treatments is not None and (treatments > 0).any():
            self.unhonoured["keyBiomassTreat"] = "each index measures what the stock's settings say"
        gears: dict[str, Any] = {}
        for i, gear in enumerate([self.stock.fleets[0], *self.surveys]):
            own: dict[str, Any] = {}
            if i and gear not in self.stock.surveys:  # the user has left it out
                continue
            if sds is not None and i >= len(sds):
                self.unhonoured["keyVarObs"] = f"it has no row for '{gear}', which is fitted too"
                continue
            if i and qs is not None and i < len(qs):
                own |= self._catchability(gear, qs, i, sds is None or sds[i] >= 0)
            if sds is not None:
                own["sd"] = self._blocks("keyVarObs", sds, i)
            has_ages = not i or bool((self.stock.values("index_at_age", gear) > 0).any())
            if i and treatments is not None and i < len(treatments):
                self._check_kind(gear, has_ages, treatments[i])
            if not has_ages:
                if powers is not None and (powers[i : i + 1] >= 0).any():
                    self.unhonoured["keyQpow"] = f"'{gear}' has no ages, and so no power"
                continue
            if sds is not None:
                own |= self._fitted_ages(gear, sds[i] >= 0)
            if i < len(structures):
                own["correlated"] = structures[i] != "ID"
                if structures[i] not in ("ID", "AR"):
                    self.unhonoured["obsCorStruct"] = f"{structures[i]} is fitted as AR"
                has_gaps = own["correlated"] and gaps is not None and i < len(gaps)
                if has_gaps and self._blocks("keyCorObs", gaps, i)[1:]:  # type: ignore[arg-type]
                    self.unhonoured["keyCorObs"] = "each gear has one correlation for all ages"
            if i and powers is not None and i < len(powers):
                own |= self._power(gear, powers[i])
            if i and plus_groups is not None and i < len(plus_groups) and plus_groups[i]:
                own["plus_group"] = True
            gears[gear] = {"index" if i else "catch": {"form": "at_age", **own}}
        return {"gear": gears}

    def _check_kind(self, survey: str, has_ages: bool, treatment: int) -> None:
        if has_ages if treatment >= 0 else (self.stock.values("index", survey) > 0).any():
            raise self._error(
                "keyBiomassTreat",
                f"'{survey}' has {'ages' if has_ages else 'no ages'}, unlike the survey in its "
                f"place here. {_IN_ORDER}",
            )

    def _fitted_ages(self, gear: str, keyed: NDArray) -> dict[str, Any]:
        """Return the range of ages that SAM fitted, if the gear's data go beyond it."""
        stock = self.stock
        if gear in stock.fleets:
            if (stock.values("catch_at_age", gear)[:, ~keyed] > 0).any():
                self.unhonoured["keyVarObs"] = "the catch is fitted at every age"
            return {}
        given = any_given(stock.values("index_at_age", gear).T)
        if not (keyed & given).any() or (keyed & ~given).any():
            self.unhonoured["keyVarObs"] = (
                f"'{gear}' has ages {as_runs(stock.ages[given])}, and its row has "
                f"{as_runs(stock.ages[keyed]) or 'none'}. {_IN_ORDER[:-1]}"
            )
        elif (given & ~keyed).any() or (stock.values("prerecruit_index", gear) > 0).any():
            return {"ages": stock.ages[keyed][[0, -1]].tolist()}
        return {}

    def _catchability(self, survey: str, keys: NDArray, i: int, fitted: Any) -> dict[str, Any]:
        seen = (self.stock.values("index_at_age", survey) > 0).any(axis=0)
        if (keys[i] < 0).all():  # q is 1, in the units of the files
            unit = self.files.numbers * (1 if seen.any() else 1000 * self.files.weight)
            self.priors[survey] = {"catchability": 1 / unit}
        elif (seen & fitted & (keys[i] < 0)).any():
            self.unhonoured["keyLogFpar"] = f"q of '{survey}' is estimated at every age"
        return {"catchability_blocks": self._blocks("keyLogFpar", keys, i)}

    def _power(self, survey: str, keys: NDArray) -> dict[str, Any]:
        seen = (self.stock.values("index_at_age", survey) > 0).any(axis=0)
        if not (used := np.flatnonzero(keys >= 0)).size:
            return {}
        if (seen & (keys < 0))[: used[-1]].any() or len(set(keys[used])) < len(used):
            self.unhonoured["keyQpow"] = "each age up to the last with a power has its own"
        return {"power_below": int(self.stock.ages[used[-1]]) + 1}

    def _blocks(self, key: str, keys: NDArray, i: int) -> list[int]:
        """Return the ages at which a row's parameter changes."""
        used = np.flatnonzero(keys[i] >= 0)
        begins = used[np.diff(keys[i][used], prepend=-1) != 0]
        own = keys[i][begins]
        if len(set(own)) < len(own) or np.isin(own, np.delete(keys, i, axis=0)).any():
            self.unhonoured[key] = "only neighbouring ages of one gear can share a parameter"
        return self.stock.ages[begins].tolist()

    def _words(self, key: str) -> list[str]:
        self.taken.add(key)
        return [word for row in self.keys.get(key, (0, []))[1] for word in row]

    def _vector(self, key: str, length: int | None = None) -> NDArray | None:
        if not (words := self._words(key)):
            return None
        for word in words:
            if not re.fullmatch(r"NA|-?\d{1,9}", word):
                raise self._error(key, f"{word[:40]!r} is not a whole number. Correct it.")
        if length and len(words) != length:
            raise self._error(key, f"it has {len(words)} values. Give {length}.")
        return np.array([-1 if word == "NA" else int(word) for word in words])

    def _one(self, key: str) -> int | None:
        return None if (values := self._vector(key, 1)) is None else int(values[0])

    def _matrix(self, key: str, width: int | None = None) -> NDArray | None:
        if (values := self._vector(key)) is None:
            return None
        rows, width = self.keys[key][1], width or len(self.stock.ages)
        if len(rows) > 1 + len(self.surveys) or any(len(row) != width for row in rows):
            raise self._error(
                key,
                f"give a row of {width} values for the catch, and one for each of the "
                f"{len(self.surveys)} surveys. Several fleets are not supported.",
            )
        return values.reshape(len(rows), width)

    def _error(self, key: str, text: str) -> InputError:
        return InputError(f"{self.path}, line {self.keys[key][0]}, ${key}: {text}")
