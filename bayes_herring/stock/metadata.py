"""What a stock's data are: its name, fleets, surveys and management settings."""

import re
import unicodedata
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


def fold(name: object) -> str:
    """Return the form in which 'Roe seine', 'ROE_SEINE' and 'roe-seine' are the same."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\s_-]+", "_", text.strip().lstrip("'"))


Share = Annotated[float, Field(ge=0, le=1)]


def _tidy(name: str) -> str:
    """Make a name the same however its accents and spaces were typed."""
    if not name.strip():
        raise ValueError("it is empty. Give the stock a name.")
    return " ".join(unicodedata.normalize("NFC", name).split())


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Fleet(_Settings):
    """A fishery.

    `allocation` is its share of future catch (rescaled to sum to 1; by default its share of the
    last ten years with any catch); give it for all fleets or for none.
    `killed` is the share of the fish it takes that die.
    `timing`, for a fishery that is over in days, is the share of the year's natural mortality
    that comes before it.
    """

    allocation: Annotated[float, Field(ge=0)] | None = None
    killed: Share = 1.0
    timing: Share | None = None


class Survey(_Settings):
    """An index of abundance.

    `measures` is what it is proportional to. `spawn` is a spawn index: spawning biomass worked
    out from eggs, in tonnes, to which alone the dive-survey prior on catchability applies.
    `biomass` and `numbers` are those of the fish that the gear selects. `timing` is the share of
    the year's mortality that has passed: by default that at spawning for spawn, eggs and milt, and
    otherwise 1. `selectivity_of` names a gear whose curve an index of biomass or numbers shares.
    """

    measures: Literal["spawn", "mature_biomass", "biomass", "numbers", "eggs", "milt"]
    unit: str = "relative"
    timing: Share | None = None
    selectivity_of: str | None = None


class Covariate(_Settings):
    """What a column of the table `covariates` is thought to act on.

    `ages` are those whose mortality it changes (by default all), and `season` is the half of the
    year in which it does. `used` says whether the agency's own model has it switched on.
    """

    acts_on: Literal["mortality", "recruitment"]
    ages: tuple[int, ...] | None = None
    season: Literal["summer", "winter", "both"] = "both"
    used: bool = True


class Metadata(_Settings):
    """A stock's settings.

    `spawning_time` is the share of the year's mortality before spawning; British Columbia's
    season ends with it. `first_fished_age` is the age of the decision table's recruits (by
    default the youngest in the catch at age, or else the youngest that is half mature).
    `model` names the model that suits these data,
    and `fitted_years` the first and last year that it fits, where the data run longer. Without
    `plus_group`, cohort analyses take the oldest age as a true age.
    """

    name: Annotated[str, AfterValidator(_tidy)]
    source: str = ""
    fleets: dict[str, Fleet] = {}
    surveys: dict[str, Survey] = {}
    covariates: dict[str, Covariate] = {}
    spawning_time: Share = 1.0
    first_fished_age: int | None = None
    plus_group: bool = True
    model: str | None = None
    fitted_years: tuple[int, int] | None = None
    harvest_rule: dict[str, Any] = {}
