"""The records of a spawn survey: surface.csv, transects.csv and quadrats.csv in one folder."""

from pathlib import Path
from typing import ClassVar, Literal, NamedTuple, Self

import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from bayes_herring._util.errors import InputError, parse
from bayes_herring.io.tabular import cells
from bayes_herring.io.tabular.grid import text_grid
from bayes_herring.model.core.component import Settings


class _Record(Settings):
    key: ClassVar[tuple[str, ...]] = ("year", "bed")  # the columns that tell rows apart
    year: int = Field(ge=1800, le=2500)
    bed: str

    @field_validator("year", mode="before")
    @classmethod
    def _season(cls, text: str) -> object:
        return cells.year(text) or text


class _Bed(_Record):
    length_m: PositiveFloat  # along the shore
    width_m: PositiveFloat
    pool: str | None = None
    section: str | None = None


class _Surface(_Bed):
    layers: NonNegativeFloat


class _Transect(_Bed):
    key = ("year", "bed", "transect")
    transect: str
    kelp_plants: NonNegativeFloat = 0.0  # within a metre of the line; the rest are their means
    kelp_layers: NonNegativeFloat | None = None
    kelp_height_m: PositiveFloat | None = None
    kelp_fronds: PositiveFloat | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        means = self.kelp_layers, self.kelp_height_m, self.kelp_fronds
        if None in means if self.kelp_plants else self.kelp_layers:
            raise ValueError(
                "give kelp_plants, kelp_layers, kelp_height_m and kelp_fronds, or none."
            )
        return self


class _Quadrat(_Record):
    key = ("year", "bed", "transect", "quadrat", "substrate")
    transect: str
    quadrat: str
    size_m2: float
    substrate: Literal[
        "sea_grass", "rockweed", "flat_kelp", "other_brown", "leafy", "stringy_red", "bottom"
    ]
    cover: float = Field(ge=0, le=1)
    layers: NonNegativeFloat

    @field_validator("size_m2")
    @classmethod
    def _calibrated(cls, size: float) -> float:
        if size not in (0.25, 0.5, 1.0):
            raise ValueError(f"the egg equation has no factor for {size:g}. Give 0.25, 0.5 or 1.")
        return size


class SpawnRecords(NamedTuple):
    """The three tables, each perhaps empty. `place` is a row's file and line."""

    surface: pd.DataFrame
    transects: pd.DataFrame
    quadrats: pd.DataFrame


def read_spawn_records(folder: Path) -> SpawnRecords:
    """Read and check the records in a folder."""
    surface = _read(folder / "surface.csv", _Surface)
    transects = _read(folder / "transects.csv", _Transect)
    quadrats = _read(folder / "quadrats.csv", _Quadrat)
    if surface.empty and transects.empty:
        raise InputError(f"{folder}: there are no spawn records. Add surface.csv or transects.csv.")
    key, bed = list(_Transect.key), list(_Record.key)
    _refuse(
        quadrats[~_among(quadrats, transects, key)],
        "this year, bed and transect are not in transects.csv. Add the transect.",
    )
    _refuse(
        transects[transects["length_m"] != transects.groupby(bed)["length_m"].transform("first")],
        "length_m differs from this bed's first. Give the bed's length; a transect's is width_m.",
    )
    _refuse(
        transects[~_among(transects, quadrats, key) & (transects["kelp_plants"] == 0)],
        "this transect has no quadrats and no kelp. List its quadrats, with 0 layers if bare.",
    )
    return SpawnRecords(surface, transects, quadrats)


def _among(rows: pd.DataFrame, others: pd.DataFrame, key: list[str]) -> pd.Series:
    return pd.Series(rows.set_index(key).index.isin(others.set_index(key).index), rows.index)


def _refuse(rows: pd.DataFrame, problem: str) -> None:
    if not rows.empty:
        raise InputError(f"{rows['place'].iloc[0]}: {problem}")


def _read(path: Path, kind: type[_Record]) -> pd.DataFrame:
    records, header = [], None
    for row in text_grid(path, "year").rows if path.exists() else ():
        texts, place = list(map(cells.text_of, row.cells)), f"{path}, line {row.number}"
        if not any(texts):
            continue
        if header is None:
            header = [text.lower() for text in texts]
            if len(set(filter(None, header))) < len(list(filter(None, header))):
                raise InputError(f"{place}: two columns have one heading. Remove one.")
        elif len(texts) != len(header):
            raise InputError(f"{place}: there are {len(texts)} cells. Give {len(header)}.")
        else:
            given = {name: text for name, text in zip(header, texts, strict=True) if text}
            records.append(parse(kind, given, place).model_dump() | {"place": place})
    table = pd.DataFrame(records, columns=[*kind.model_fields, "place"])
    _refuse(
        table[table.duplicated(list(kind.key))],
        f"an earlier row has the same {', '.join(kind.key)}. Remove or rename one.",
    )
    return table
