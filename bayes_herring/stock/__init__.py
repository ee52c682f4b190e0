"""The labelled, validated data of one stock."""

from bayes_herring.stock.metadata import Covariate, Fleet, Metadata, Survey
from bayes_herring.stock.stock import Assumption, Stock
from bayes_herring.stock.tables import TABLES, Table

About = Metadata  # the name in release 1.0

__all__ = [
    "TABLES",
    "About",
    "Assumption",
    "Covariate",
    "Fleet",
    "Metadata",
    "Stock",
    "Survey",
    "Table",
]
