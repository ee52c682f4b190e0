"""The model that an iSCAM control file describes."""

import math
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from bayes_herring.formats.iscam_data import IscamFiles
from bayes_herring.formats.numbers import Numbers
from bayes_herring.model import Spec
from bayes_herring.stock import Stock

# The leading parameters in the file's order, and whether the file gives their logarithm.
_LEADING = {
    "unfished_recruits": True,
    "steepness": False,
    "natural_mortality": True,
    "mean_recruits": True,
    "initial_recruits": True,
    "observation_share": False,
    "precision": False,
}


def read_control(path: Path, stock: Stock, files: IscamFiles, *, published: bool = False) -> Spec:
    """Return what iSCAM would fit to these files or, if `published`, what its 2011 runs fitted."""
    control = _Control(path, stock, files.gears, published)
    control.leading_parameters()
    if files.layout == 2020:
        control.compositions()
    control.selectivities(files.layout)
    control.catchabilities()
    if files.layout == 2020:
        control.mean_weights()
    control.switches(files.layout)
    control.file.expect(999, "the end marker")

    base = Spec.load("iscam-2011")
    priors = base.priors.model_copy(update={"gear": {}})
    base = base.model_copy(update={"gear": {}, "priors": priors})
    changes = control.changes | {
        "name": "iscam-2011" if published else "iscam",
        "description": f"{'The published 2011 BC model' if published else 'iSCAM'}, "
        f"with the settings of {path.name}",
    }
    return (base.updated(_SINCE_2011) if files.layout == 2020 else base).updated(changes, path)


_SINCE_2011 = {
    "variances": {"total_is_variance": True},
    "index": {"rescale_weights": True},
    "selectivity": {"mean_one": False},
    "recruitment": {"sum_to_zero": True, "initial_at_first_m": True},
    "growth": {"recent_years": 5, "extra_year": "recent"},
}


class _Control:
    """Reads the blocks of the file in turn, gathering changes to the `iscam-2011` model."""

    def __init__(self, path: Path, stock: Stock, gears: list[str], published: bool) -> None:
        self.file, self.stock, self.gears, self.published = Numbers(path), stock, gears, published
        everyone = [*stock.fleets, *stock.surveys]
        self.gear: dict[str, dict[str, Any]] = {name: {} for name in everyone}
        self.gear_priors: dict[str, dict[str, Any]] = {name: {} for name in everyone}
        self.priors: dict[str, Any] = {"gear": self.gear_priors}
        self.changes: dict[str, Any] = {"gear": self.gear, "priors": self.priors}

    def refuse(self, option: str) -> Exception:
        return self.file.error(
            f"{option} is not implemented. Change it, or give --model herring, which does not "
            "read the control file."
        )

    def row(self, width: int, what: str) -> NDArray:
        return next(self.file.rows(1, width, what))

    def codes(self, width: int, what: str, lowest: int, highest: int) -> list[int]:
        return [self.file.whole(code, what, lowest, highest) for code in self.row(width, what)]

    def leading_parameters(self) -> None:
        if (count := self.file.integer("the number of leading parameters")) != len(_LEADING):
            raise self.refuse(f"a control file with {count} leading parameters rather than 7")
        for name, log in _LEADING.items():
            start, lower, upper, phase, kind, p1, p2 = self.row(
                7, f"the settings of {name}"
            ).tolist()
            if phase < 0:
                self.priors[name] = math.exp(min(start, 700)) if log else start
                continue
            distribution = (
                {"distribution": "uniform"},
                {"distribution": "normal", "mean": p1, "sd": p2},
                {
                    "distribution": "lognormal",
                    "median": math.exp(min(p1, 700)),
                    "sd": p2,
                    "natural_scale": True,
                },
                {"distribution": "beta", "alpha": p1, "beta": p2},
                {"distribution": "gamma", "shape": p1, "rate": p2},
            )[self.file.whole(kind, f"the prior type of {name}", 0, 4)]
            self.priors[name] = {**distribution, "lower": lower, "upper": upper, "log": log}

    def compositions(self) -> None:
        width = sum(bool((self.stock.values("ages", gear) >= 0).any()) for gear in self.gear)
        gears = self.codes(width, "the gear of an age table", 1, len(self.gears))
        kinds = self.codes(width, "the likelihood of an age table", 1, 99)
        thresholds = self.row(width, "the smallest proportions")
        for gear, kind, threshold in zip(gears, kinds, thresholds.tolist(), strict=True):
            self.gear[self.gears[gear - 1]]["ages"] = self._ages(kind, threshold)
        if self.row(width, "the constants added to proportions").any():
            raise self.refuse("a constant added to age proportions")
        if (self.row(width, "the phases of the age variances") > 0).any():
            raise self.refuse("an age variance that is a parameter (log_age_tau2)")
        self.file.take(3 * width, "the phases of other age likelihoods")
        self.file.expect(-12345, "the check number")

    def _ages(self, kind: int, threshold: float) -> dict[str, Any]:
        if kind != 1:
            raise self.refuse(f"age likelihood {kind}")
        return {"form": "logistic_normal_profiled", "pool_below": threshold}

    def selectivities(self, layout: int) -> None:
        width = len(self.gears)
        kinds = self.codes(width, "a selectivity type", 1, 99)
        a50, sd, _, _, phases, _, _ = self.file.rows(7, width, "the selectivity settings")
        if layout == 2020:
            self.row(width, "the weights of time-varying selectivity")
            if max(self.codes(width, "the number of selectivity blocks", 1, 1000)) > 1:
                raise self.refuse("selectivity in time blocks")
            self.file.take(width, "the first years of the selectivity blocks")
        for i, (gear, kind) in enumerate(zip(self.gears, kinds, strict=True)):
            if kind not in (1, 6, 8):
                raise self.refuse(f"selectivity type {kind} (gear {i + 1})")
            form: dict[str, Any] = {"form": "logistic", "mean_one": layout == 2011}
            if kind == 8:
                form |= {"form": "logistic_with_weight", "cumulative": self.published}
            if layout == 2020 and phases[i] < 0 and -phases[i] != i + 1:
                other = self.file.whole(-phases[i], "the gear whose curve is shared", 1, width)
                form = {"form": "same_as", "gear": self.gears[other - 1]}
            elif phases[i] < 0 or kind == 6:
                self.gear_priors[gear] |= {
                    "selectivity_a50": a50[i],
                    "selectivity_width": sd[i],
                    "selectivity_weight_effect": 0.0,
                }
            self.gear[gear]["selectivity"] = form

    def catchabilities(self) -> None:
        surveys = self.stock.about.surveys
        width = self.file.integer("the number of surveys", len(surveys), len(surveys))
        kinds = self.codes(width, "the type of a q prior", 0, 2)
        means, sds = self.file.rows(2, width, "the q priors")
        for (name, survey), kind, mean, sd in zip(surveys.items(), kinds, means, sds, strict=True):
            if kind == 2:
                raise self.refuse("a random walk in q")
            normal = {"distribution": "normal", "mean": mean, "sd": sd}
            prior = {**(normal if kind else {"distribution": "flat"}), "log": True}
            parameter = "spawn_catchability" if survey.measures == "spawn" else "catchability"
            self.gear_priors[name][parameter] = prior

    def mean_weights(self) -> None:
        if self.file.one("the switch for mean weights"):
            raise self.refuse("fitting annual mean weights")
        self.file.take(self.file.integer("the number of mean-weight series"), "their s.d.")

    def switches(self, layout: int) -> None:
        """Read the miscellaneous controls. Those of early phases do not bear on the result."""
        file = self.file
        file.one("control 1 (verbose)")
        curve = ("beverton_holt", "ricker")[file.integer("control 2 (recruitment)", 1, 2) - 1]
        self.changes["recruitment"] = {"curve": curve}
        self.priors["catch_sd"] = file.take(2, "controls 3 and 4 (catch s.d.)")[1]
        if file.one("control 5 (start unfished)"):
            raise self.refuse("a start from the unfished state")
        sixth = file.one("control 6")
        if layout == 2020 and sixth != 1:
            raise self.refuse("a maternal effect (control 6) other than 1")
        mean_f, _, sd_f = file.take(3, "controls 7 to 9 (mean F)").tolist()
        self.changes["population"] = {"fishing": {"mean": mean_f, "sd": sd_f}}
        phase, step_sd = file.take(2, "controls 10 and 11 (deviations in M)").tolist()
        nodes = file.integer("control 12 (nodes in M)", 0 if phase < 0 else 2, 1000)
        self.changes["mortality"] = {"varying": "constant" if phase < 0 else {"nodes": nodes}}
        if phase >= 0:
            self.priors["natural_mortality_step_sd"] = step_sd
        self.changes["spawning_time"] = file.one("control 13 (mortality before spawning)")
        if layout == 2011:
            self.changes["ages"] = self._ages(file.integer("control 14 (ages)", 1, 2), sixth)
            return
        for option in ("skipping the first years", "ideal free distribution", "mean weights"):
            if file.one(f"the control for {option}"):
                raise self.refuse(f"{option} (controls 14 to 16)")
        file.take(4, "controls 17 to 20")  # how iSCAM searches for MSY
