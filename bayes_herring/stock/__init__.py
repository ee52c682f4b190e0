"""The labelled, validated data of one stock."""

from bayes_herring.stock.about import About, Covariate, Fleet, Survey
from bayes_herring.stock.stock import Stock
from bayes_herring.stock.tables import TABLES, Table

__all__ = ["TABLES", "About", "Covariate", "Fleet", "Stock", "Survey", "Table"]
