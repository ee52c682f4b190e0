"""What a stock's data are: its name, fleets, surveys and management settings."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, AliasChoices, BaseModel, ConfigDict, Field

Proportion = Annotated[float, Field(ge=0, le=1)]
AT_SPAWNING = ("spawn", "eggs", "milt")  # what surveys of the spawning itself measure


def fold(name: object) -> str:
    """Return the form in which 'Roe seine', 'ROE_SEINE' and 'roe-seine' are the same."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\s_-]+", "_", text.strip().lstrip("'"))


def _tidy(name: str) -> str:
    """Make a name the same however its accents and spaces were typed."""
    if not name.strip():
        raise ValueError("it is empty. Give the stock a name.")
    return " ".join(unicodedata.normalize("NFC", name).split())


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Fleet(_Settings):
    """A fishery.

    Parameters
    ----------
    allocation : float, optional
        Its proportion of future catch, rescaled to sum to 1. Give it for all fleets or for none.
        By default its proportion of the last ten years with any catch.
    handling_mortality : float, default 1
        The proportion of the fish taken that die. `killed` is another name for it.
    timing : float, optional
        For a fishery that is over in days, the proportion of the year's natural mortality that
        comes before it.
    """

    allocation: Annotated[float, Field(ge=0)] | None = None
    handling_mortality: Proportion = Field(
        default=1.0, validation_alias=AliasChoices("handling_mortality", "killed")
    )
    timing: Proportion | None = None

    @property
    def killed(self) -> float:
        """Another name for `handling_mortality`."""
        return self.handling_mortality

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return a copy as pydantic does, taking either name of `handling_mortality`."""
        return super().model_copy(update=with_current_keys(update or {}), deep=deep)


def with_current_keys(fleet: Mapping[str, Any]) -> dict[str, Any]:
    """Return a fleet's settings with `killed` spelt as `handling_mortality`."""
    return {"handling_mortality" if key == "killed" else key: each for key, each in fleet.items()}


class Survey(_Settings):
    """An index of abundance.

    Parameters
    ----------
    measures : {"spawn", "mature_biomass", "biomass", "numbers", "eggs", "milt"}
        What the index is proportional to. `spawn` is the biomass at spawning; in tonnes it is a
        spawn index, to which alone the dive-survey prior on catchability applies. `biomass` and
        `numbers` are those of the fish that the gear selects.
    unit : str, default "relative"
        The unit of the index.
    timing : float, optional
        The proportion of the year's mortality that comes before the survey. By default that at
        spawning for spawn, eggs and milt, and otherwise 1.
    selectivity_of : str, optional
        A gear whose selectivity an index of biomass or numbers shares.
    plus_group : int, optional
        The age, in years, at which the last column of its index at age pools all older fish. By
        default only the stock's own oldest age does so.
    """

    measures: Literal["spawn", "mature_biomass", "biomass", "numbers", "eggs", "milt"]
    unit: str = "relative"
    timing: Proportion | None = None
    selectivity_of: str | None = None
    plus_group: Annotated[int, Field(strict=True)] | None = None


class Covariate(_Settings):
    """What a column of the table `covariates` is thought to act on.

    Parameters
    ----------
    acts_on : {"mortality", "recruitment"}
        The process that it changes.
    ages : tuple of int, optional
        The ages whose mortality it changes; by default all.
    season : {"summer", "winter", "both"}, default "both"
        The half of the year in which it acts.
    used : bool, default True
        Whether the agency's own model has it switched on.
    """

    acts_on: Literal["mortality", "recruitment"]
    ages: tuple[int, ...] | None = None
    season: Literal["summer", "winter", "both"] = "both"
    used: bool = True


class Metadata(_Settings):
    """A stock's settings, under the keys of stock.toml.

    Parameters
    ----------
    name : str
        The stock's name.
    source : str, optional
        Credit for the data.
    fleets, surveys, covariates : dict
        Each `Fleet`, `Survey` and `Covariate`, by name.
    spawning_time : float, default 1
        The proportion of the year's mortality before spawning. British Columbia's season ends
        with spawning.
    first_fished_age : int, optional
        The age of the decision table's recruits. By default the youngest in the catch at age, or
        else the youngest that is half mature.
    plus_group : bool, default True
        Whether the oldest age includes all older fish. Only cohort analyses can take it otherwise.
    model : str, optional
        The model that suits these data.
    fitted_years : tuple of int, optional
        The first and last year to fit, where the data run longer.
    harvest_rule : dict, optional
        The stock's harvest rule, with amounts in tonnes. By default British Columbia's.
    """

    name: Annotated[str, AfterValidator(_tidy)]
    source: str = ""
    fleets: dict[str, Fleet] = {}
    surveys: dict[str, Survey] = {}
    covariates: dict[str, Covariate] = {}
    spawning_time: Proportion = 1.0
    first_fished_age: int | None = None
    plus_group: bool = True
    model: str | None = None
    fitted_years: tuple[int, int] | None = None
    harvest_rule: dict[str, Any] = {}
