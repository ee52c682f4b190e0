"""The model that an iSCAM control file describes."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.io.admb import Numbers
from bayes_herring.io.iscam.layouts import Layout
from bayes_herring.io.iscam.records import Units, gear_names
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


def read_control(
    path: Path, stock: Stock, layout: Layout, units: Units, *, published: bool = False
) -> Spec:
    """Return what iSCAM would fit to these files or, if `published`, what its 2011 runs fitted."""
    control = _Control(path, stock, layout, units, published)
    try:
        control.read()
    except InputError as fault:
        if "--model" in str(fault):
            raise
        version = "" if control.exact else f"only in the layout of {control.layout}, and "
        raise InputError(
            f"{fault} A control file is read {version}not at all with --model herring."
        ) from None
    if not control.exact:
        control.changes["cautions"] = [
            f"The files are of iSCAM of about {layout.year}, and the model fitted is that of "
            f"{control.layout}, so results may differ from that version's."
        ]

    base = Spec.load("iscam-2011")
    priors = base.priors.model_copy(update={"gear": {}})
    base = base.model_copy(update={"gear": {}, "priors": priors})
    changes = control.changes | {
        "name": "iscam-2011" if published else "iscam",
        "description": f"{'The published 2011 BC model' if published else 'iSCAM'}, "
        f"with the settings of {path.name}",
    }
    return (base.updated(_SINCE_2011) if control.layout == 2020 else base).updated(changes, path)


_SINCE_2011 = {
    "variances": {"total_is_variance": True},
    "index": {"rescale_weights": True},
    "selectivity": {"mean_one": False},
    "recruitment": {"sum_to_zero": True, "initial_at_first_m": True},
    "growth": {"recent_years": 5, "extra_year": "recent"},
}


class _Curve(NamedTuple):
    """One gear's column of selectivity settings."""

    kind: int
    a50: float
    sd: float
    age_nodes: float
    year_nodes: float
    phase: float
    curvature: float
    dome: float


class _Control:
    """Reads the blocks of the file in turn, gathering changes to the `iscam-2011` model."""

    def __init__(
        self, path: Path, stock: Stock, layout: Layout, units: Units, published: bool
    ) -> None:
        self.file, self.stock, self.published = Numbers(path), stock, published
        everyone = [*stock.fleets, *stock.surveys]
        # A survey that shares another's gear has a name of its own.
        self.gears = gear_names(sum(name.startswith("gear_") for name in everyone))
        self.layout = 2011 if layout.year < 2014 else 2020
        self.exact, self.has_mean_weights = layout.year == self.layout, layout.mean_weights
        # iSCAM counts fish in its unit of biomass over its unit of weight.
        self.millions = units.biomass / 1000 / units.weight
        self.gear: dict[str, dict[str, Any]] = {name: {} for name in everyone}
        self.gear_priors: dict[str, dict[str, Any]] = {name: {} for name in everyone}
        self.priors: dict[str, Any] = {"gear": self.gear_priors}
        self.changes: dict[str, Any] = {"gear": self.gear, "priors": self.priors}

    def read(self) -> None:
        self.leading_parameters()
        if self.layout == 2020:
            self.compositions()
        self.selectivities()
        self.catchabilities()
        if self.layout == 2020 and self.has_mean_weights:
            self.mean_weights()
        self.switches()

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
            if name.endswith("recruits") and self.millions != 1:
                if phase >= 0 and kind > 1:
                    raise self.refuse(f"prior type {kind:g} for {name}, in other units than kt,")
                start, lower, upper, p1 = (
                    x + math.log(self.millions) for x in (start, lower, upper, p1)
                )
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
        if kind > 2:
            raise self.refuse(f"age likelihood {kind}")
        if kind == 1:
            return {"form": "logistic_normal_profiled", "pool_below": threshold}
        # iSCAM counts n fish as n / (1 + 0.009 n), and pools empty ages even at a threshold of 0.
        size = {"max_sample_size": 1 / 0.009, "use_effective_size": False}
        return {"form": "multinomial", "pool_below": threshold or 1e-12, **size}

    def selectivities(self) -> None:
        width = len(self.gears)
        kinds = self.codes(width, "a selectivity type", 1, 99)
        rows = self.file.rows(7, width, "the selectivity settings")
        columns = [
            _Curve(*each) for each in zip(kinds, *(row.tolist() for row in rows), strict=True)
        ]
        changes = self._blocks(kinds) if self.layout == 2020 else [{}] * width
        for i, (gear, curve) in enumerate(zip(self.gears, columns, strict=True)):
            if curve.kind > 8:
                raise self.refuse(f"selectivity type {curve.kind} (gear {i + 1})")
            if self.layout == 2020 and curve.phase < 0 and -curve.phase != i + 1:
                other = self.file.whole(-curve.phase, "the gear whose curve is shared", 1, width)
                self.gear[gear]["selectivity"] = {"form": "same_as", "gear": self.gears[other - 1]}
                continue
            form = (
                self._spline(gear, curve) if 2 <= curve.kind <= 5 else self._logistic(gear, curve)
            )
            self.gear[gear]["selectivity"] = form | changes[i] | {"mean_one": self.layout == 2011}

    def _blocks(self, kinds: list[int]) -> list[dict[str, Any]]:
        """Return each gear's settings for change over time."""
        weights = self.row(len(kinds), "the weights of time-varying selectivity").tolist()
        counts = self.codes(len(kinds), "the number of selectivity blocks", 1, 1000)
        changes: list[dict[str, Any]] = []
        for kind, weight, count in zip(kinds, weights, counts, strict=True):
            what = "the first year of a selectivity block"
            starts = [self.file.whole(year, what, 0, 9999) for year in self.file.take(count, what)]
            if starts != sorted(set(starts)):
                raise self.file.error("the selectivity blocks are out of order. Sort their years.")
            if count > 1 and kind in (4, 5):
                raise self.refuse(f"selectivity type {kind} in time blocks")
            varies = {"blocks": starts[1:], "year_curvature_weight": weight}
            changes.append(varies if count > 1 or kind in (4, 5) else {})
        return changes

    def _logistic(self, gear: str, curve: _Curve) -> dict[str, Any]:
        fixed, priors = curve.phase < 0 or curve.kind == 6, self.gear_priors[gear]
        if curve.kind == 7:
            flat = {"distribution": "uniform", "log": True, "lower": -15, "upper": 15}
            priors |= {"selectivity_w50": flat, "selectivity_weight_width": flat}
            if fixed:  # iSCAM's measure of size is ln grams over its mean
                grams = np.maximum(1000 * self.stock.values("weight"), 1e-9)
                unit = float(np.log(grams).mean())
                priors["selectivity_w50"] = math.exp(min(curve.a50 * unit, 700)) / grams.mean()
                priors["selectivity_weight_width"] = curve.sd * unit
            return {"form": "logistic_in_weight", "log": True}
        if fixed:
            priors |= {"selectivity_a50": curve.a50, "selectivity_width": curve.sd}
            priors["selectivity_weight_effect"] = 0.0
        if curve.kind == 8:
            return {"form": "logistic_with_weight", "cumulative": self.published}
        return {"form": "logistic"}

    def _spline(self, gear: str, curve: _Curve) -> dict[str, Any]:
        if curve.phase < 0:
            raise self.refuse(f"selectivity type {curve.kind} with a negative phase ('{gear}')")
        # iSCAM leaves the nodes free; this prior is too wide to matter beside the penalties.
        self.gear_priors[gear]["selectivity_node_sd"] = 10.0
        form: dict[str, Any] = {
            "form": ("coefficients", "spline", "annual_spline", "bicubic_spline")[curve.kind - 2],
            "curvature_weight": curve.curvature,
            "dome_weight": curve.dome,
        }
        if curve.kind > 2:
            form["age_nodes"] = self.file.whole(curve.age_nodes, "the age nodes", 2, 1000)
            form["flat_ends"] = curve.kind < 5
        if curve.kind == 5:
            form["year_nodes"] = self.file.whole(curve.year_nodes, "the year nodes", 2, 1000)
        return form

    def catchabilities(self) -> None:
        surveys = self.stock.metadata.surveys
        width = self.file.integer("the number of surveys", len(surveys), len(surveys))
        kinds = self.codes(width, "the type of a q prior", 0, 2)
        means, sds = self.file.rows(2, width, "the q priors")
        for (name, survey), kind, mean, sd in zip(surveys.items(), kinds, means, sds, strict=True):
            if kind == 2:
                walk = {"form": "lognormal_differenced", "rescale_weights": self.layout == 2020}
                self.gear[name]["index"] = walk
                continue
            normal = {"distribution": "normal", "mean": mean, "sd": sd}
            prior = {**(normal if kind else {"distribution": "flat"}), "log": True}
            parameter = "spawn_catchability" if survey.measures == "spawn" else "catchability"
            self.gear_priors[name][parameter] = prior

    def mean_weights(self) -> None:
        if self.file.one("the switch for mean weights"):
            raise self.refuse("fitting annual mean weights")
        self.file.take(self.file.integer("the number of mean-weight series"), "their s.d.")

    def switches(self) -> None:
        """Read the miscellaneous controls. Those of early phases do not bear on the result."""
        file = self.file
        file.one("control 1 (verbose)")
        curve = ("beverton_holt", "ricker")[file.integer("control 2 (recruitment)", 1, 2) - 1]
        self.changes["recruitment"] = {"curve": curve}
        self.priors["catch_sd"] = file.take(2, "controls 3 and 4 (catch s.d.)")[1]
        self.changes["recruitment"]["start_unfished"] = bool(file.one("control 5 (start unfished)"))
        sixth = file.one("control 6")
        if self.layout == 2020 and sixth != 1:
            raise self.refuse("a maternal effect (control 6) other than 1")
        mean_f, _, sd_f = file.take(3, "controls 7 to 9 (mean F)").tolist()
        self.changes["population"] = {"fishing": {"mean": mean_f, "sd": sd_f}}
        phase, step_sd = file.take(2, "controls 10 and 11 (deviations in M)").tolist()
        nodes = file.integer("control 12 (nodes in M)", 0 if phase < 0 else 2, 1000)
        self.changes["mortality"] = {"varying": "constant" if phase < 0 else {"nodes": nodes}}
        if phase >= 0:
            self.priors["natural_mortality_step_sd"] = step_sd
        self.changes["spawning_time"] = file.one("control 13 (mortality before spawning)")
        if self.layout == 2011:
            self.changes["ages"] = self._ages(file.integer("control 14 (ages)", 1, 2), sixth)
            options = [] if self.exact else ["ideal free distribution"]
        else:
            options = ["skipping the first years", "ideal free distribution", "mean weights"]
        # The versions between 2011 and 2020 added these controls one at a time.
        for option in options:
            value = file.one(f"the control for {option}")
            if value == 999 and not self.exact:
                return
            if value:
                raise self.refuse(f"{option} (one of the last controls)")
        if self.layout == 2020 and self.exact:
            file.take(4, "controls 17 to 20")  # how iSCAM searches for MSY
        file.expect(999, "the end marker")
