"""A fit's posterior under other priors or data weights, without sampling again."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.diagnostics.importance import ImportanceWeights, smoothed
from bayes_herring.diagnostics.rebuilt import Draws, RebuiltModel
from bayes_herring.model import Prior, Spec
from bayes_herring.model.core.records import Role
from bayes_herring.results import Results


class Reweighter:
    """Importance sampling from a fit's draws to models that have the same parameters."""

    def __init__(self, results: Results) -> None:
        self.results, self.kept = results, results.draws.data
        self.spec = results.model.spec
        self.base = RebuiltModel(results.stock, self.spec)
        self.log_density = self._log_density(self.base)

    def __call__(self, spec: Spec) -> tuple[xr.DataTree, ImportanceWeights, list[str]]:
        """Return the fit with its draws resampled to `spec`, the weights, and the model's notes."""
        other = RebuiltModel(self.results.stock, spec)
        if reason := self._obstacle(other):
            raise InputError(f"reweighting cannot reach it, as {reason}. Refit it instead")
        ratios = self._log_density(other) - self.log_density
        if np.isnan(ratios).any() or not np.isfinite(ratios.max()):
            raise InputError(
                "its log density is not finite at the base fit's draws. Refit it instead"
            )
        weights, count = smoothed(ratios), len(ratios)
        # Systematic resampling adds almost no noise, and needs no seed.
        rows = np.searchsorted(np.cumsum(weights.weights), (np.arange(count) + 0.5) / count)
        idata = self.results.idata.copy()
        idata["posterior"] = self.kept.isel(draw=rows).expand_dims("chain")
        return idata, weights, list(other.assembled.notes)

    def _obstacle(self, other: RebuiltModel) -> str | None:
        shapes = [_shapes(each) for each in (self.base, other)]
        if shapes[0] != shapes[1] or other.spec.advice != self.spec.advice:
            return "it has other parameters or settings"
        for name, info in other.assembled.parameters.items():
            old = self.base.assembled.parameters.get(name, info).prior
            if isinstance(old, Prior) and isinstance(info.prior, Prior):
                (lower, upper), (least, most) = info.prior.support(), old.support()
                if lower < least or upper > most:
                    return f"its prior allows values of {name} that were never sampled"
        # A draw must give the same population in both models. A s.d. only weights the draws.
        few = {name: each[:5] for name, each in self._draws(other).items()}
        fit = self.results.draws.select(*(v.name for v in other.model.deterministics))
        sds = [name for name, info in other.assembled.parameters.items() if info.is_sd]
        sds += other.assembled.with_role(Role.DERIVED_SD)
        named = [other.model[name] for name in fit if name not in sds]
        for name, values in other.evaluator.evaluate({v.name: v for v in named}, few).items():
            # The fit holds them in single precision.
            if not np.allclose(values, fit[name][:5], rtol=1e-6, atol=0, equal_nan=True):
                return f"it changes {name} itself"
        return None

    def _draws(self, rebuilt: RebuiltModel) -> Draws:
        """Return the fit's draws as a model's free variables, whose scales follow its priors."""
        named = {
            info.free: info.to_free(self.kept[name].values)
            for name, info in rebuilt.assembled.parameters.items()
            if info.free
        }
        free = (each.name for each in rebuilt.model.free_RVs)
        return {name: named[name] if name in named else self.kept[name].values for name in free}

    def _log_density(self, rebuilt: RebuiltModel) -> NDArray:
        """Return the log posterior of each draw, as a density of the parameters themselves."""
        terms = [*rebuilt.model.basic_RVs, *rebuilt.model.potentials]
        sums = {v.name: rebuilt.evaluator.log_density(v.name).sum() for v in terms}
        total = np.sum(
            list(rebuilt.evaluator.evaluate(sums, self._draws(rebuilt)).values()), axis=0
        )
        for name, info in rebuilt.assembled.parameters.items():
            if info.free and isinstance(info.prior, Prior):
                values = self.kept[name].values.reshape(len(total), -1) / info.relative_to
                total += info.prior.log_jacobian(values).sum(axis=1)
        return total


def _shapes(rebuilt: RebuiltModel) -> dict[str, tuple]:
    """Return the shape of each unknown, by the name of its parameter where it has one."""
    names = {info.free: name for name, info in rebuilt.assembled.parameters.items()}
    return {names.get(each.name, each.name): each.type.shape for each in rebuilt.model.free_RVs}
