"""The spawn index from survey records, by the equations of Schweigert (2000)."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayes_herring.io.spawn_records import read_spawn_records

EGGS_PER_TONNE = 1e8  # 100 eggs a gram, of both sexes together
_VEGETATION = {
    "sea_grass": 0.9948,
    "rockweed": 1.2305,
    "flat_kelp": 0.8378,
    "other_brown": 1.1583,
    "leafy": 0.9824,
    "stringy_red": 1.0,
}
_QUADRAT = {1.0: 0.5668, 0.5: 0.5020, 0.25: 1.0}  # by size in square metres
_SWATH = 2.0  # metres in which kelp is counted, astride a transect
_MIN_WIDTHS = 25  # for a pool's own median
_BED, _TRANSECT = ["year", "bed"], ["year", "bed", "transect"]


def spawn_index(records: str | Path, *, adjust_widths: bool = True) -> pd.DataFrame:
    """Calculate the spawn index from survey records, by the equations of Schweigert (2000).

    A bed that divers surveyed is not counted from the surface too.

    Parameters
    ----------
    records : str or Path
        A folder with surface.csv, transects.csv and quadrats.csv, or some of them.
    adjust_widths : bool, default True
        Give a surface bed the divers' median width for its pool, section or region, if any.

    Returns
    -------
    pandas.DataFrame
        By year, tonnes of spawners: ``surface``, ``understory`` (vegetation and bottom),
        ``macrocystis``, and their sum, ``index``.
    """
    surface, transects, quadrats = read_spawn_records(Path(records))
    eggs = {}
    if not transects.empty:
        eggs = _dived(transects.set_index(_TRANSECT), quadrats)
    dived = surface.set_index(_BED).index.isin(transects.set_index(_BED).index)
    if not (surface := surface[~dived]).empty:
        width = surface["width_m"]
        if adjust_widths and not transects.empty:
            width = _dive_widths(surface, transects)
        density = 1e3 * (14.698 + 212.218 * surface["layers"])
        eggs["surface"] = (surface["length_m"] * width * density).set_axis(surface["year"])
    table = pd.DataFrame({part: each.groupby("year").sum() for part, each in eggs.items()})
    table = table.reindex(columns=["surface", "understory", "macrocystis"]).astype(float)
    table = table.fillna(0).sort_index() / EGGS_PER_TONNE
    return table.assign(index=table.sum(axis=1))


def _dived(transects: pd.DataFrame, quadrats: pd.DataFrame) -> dict[str, pd.Series]:
    """Return each bed's eggs on the understory and on giant kelp."""
    beds, width = transects.groupby(_BED), transects["width_m"]
    area = beds["length_m"].first() * beds["width_m"].mean()

    layers, cover = quadrats["layers"].astype(float), quadrats["cover"].astype(float)
    factor = quadrats["substrate"].map(_VEGETATION) * quadrats["size_m2"].map(_QUADRAT)
    on_plants = 1033.6694 * layers**0.7137 * cover**1.5076 * factor
    thousands = np.where(quadrats["substrate"] == "bottom", 340 * layers * cover, on_plants)
    by_quadrat = quadrats.assign(eggs=1e3 * thousands).groupby([*_TRANSECT, "quadrat"])["eggs"]
    # A longer transect stands for more of the bed. One with only kelp has a bare understory.
    along = by_quadrat.sum().groupby(_TRANSECT).mean().reindex(transects.index).fillna(0)
    density = (along * width).groupby(_BED).sum() / beds["width_m"].sum()

    kelp = transects.loc[transects["kelp_plants"] > 0].filter(like="kelp_").astype(float)
    per_plant = 0.073e6 * kelp["kelp_layers"] ** 0.673 * kelp["kelp_height_m"] ** 0.932
    per_plant = (per_plant * kelp["kelp_fronds"] ** 0.703).groupby(_BED).mean()
    plants = beds["kelp_plants"].sum() / (_SWATH * beds["width_m"].sum())
    return {
        "understory": density * area,
        "macrocystis": per_plant.reindex(area.index).fillna(0) * plants * area,
    }


def _dive_widths(surface: pd.DataFrame, transects: pd.DataFrame) -> pd.Series:
    pools = transects.groupby("pool")["width_m"]
    by_pool = surface["pool"].map(pools.median()[pools.size() >= _MIN_WIDTHS]).astype(float)
    by_section = surface["section"].map(transects.groupby("section")["width_m"].median())
    return by_pool.fillna(by_section.astype(float)).fillna(transects["width_m"].median())
