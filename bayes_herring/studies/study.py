"""What every study returns: tidy tables, figures and a report."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import pandas as pd

from bayes_herring._util import views
from bayes_herring._util.errors import InputError, suggest
from bayes_herring._util.files import csv_text, read_text
from bayes_herring._util.run_folder import MANIFEST, RunFolder
from bayes_herring.io.tabular.workbook import workbook_bytes
from bayes_herring.reporting.html import Block, Picture, in_notebook, page, plain

RECORD, REPORT, WORKBOOK = "study.json", "report.html", "tables.xlsx"


class Chart(NamedTuple):
    """A figure. `draw` takes axes, or None for a new figure, and returns those it drew on."""

    title: str
    caption: str
    draw: Callable[[Any], Any]


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The results of `advise`, `retro`, `compare` or any other study.

    ``study["name"]`` is a table, ``study.plot.name(ax=None)`` draws a figure, and
    ``print(study)`` shows the findings.

    Attributes
    ----------
    kind : str
        The command that made it.
    title : str
        The report's title.
    tables : mapping of str to pandas.DataFrame
        The tables, by name. Biomass and catch are in tonnes.
    problems : sequence of str
        A sentence for each fit that failed or did not converge.
    settings : mapping
        The options with which it was run.
    summary, charts, details
        Internal: the top of the report, its figures, and the rest.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> study = bh.advise(bh.assess("haida-gwaii", mode=True), years=3)
    >>> risk = study["risk"]
    >>> axes = study.plot.fan()
    """

    kind: str
    title: str
    tables: Mapping[str, pd.DataFrame]
    summary: Sequence[Block]
    charts: Mapping[str, Chart] = field(default_factory=dict)
    details: Sequence[Block] = ()
    problems: Sequence[str] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise KeyError(f"There is no table '{name}'. {suggest(name, self.tables)}")
        return self.tables[name]

    @property
    def converged(self) -> bool:
        """Whether every fit finished and converged."""
        return not self.problems

    @cached_property
    def plot(self) -> SimpleNamespace:
        """The report's figures, as methods: ``study.plot.name(ax=None)``.

        Each draws on `ax`, which has one Matplotlib axes for each panel, or on a new figure, and
        returns the axes.
        """
        return SimpleNamespace(**{name: _method(name, c) for name, c in self.charts.items()})

    def write(self, folder: str | Path) -> Path:
        """Write tables/, figures/, study.json and report.html to a folder.

        Parameters
        ----------
        folder : str or Path
            The folder. Earlier results of the same command are replaced; those of another are not.

        Returns
        -------
        Path
            The report.
        """
        return study_folder(folder, self.kind).write(self._files()) / REPORT

    def _files(self) -> Iterator[dict[str, bytes]]:
        from bayes_herring.reporting.figures.style import png

        record = {
            "study": self.kind,
            "version": version("bayes-herring"),
            "settings": self.settings,
            "converged": self.converged,
            "problems": list(self.problems),
        }
        files = {f"tables/{name}.csv": csv_text(t).encode() for name, t in self.tables.items()}
        # The tables are safe before anything is drawn.
        yield files | {RECORD: json.dumps(record, indent=2, default=str).encode()}
        pictures = {
            f"figures/{name}.png": Picture(c.title, c.caption, png(_draw(c)))
            for name, c in self.charts.items()
        }
        figures: list[Block] = [("figure", picture) for picture in pictures.values()]
        report = page(self.title, [*self.summary, *figures, *self.details], self.problems)
        yield {name: p.png for name, p in pictures.items()} | {REPORT: report.encode()}

    def __str__(self) -> str:
        return "\n\n".join([*self.problems, plain([("heading", self.title), *self.summary])])

    def __repr__(self) -> str:
        state = "" if self.converged else "NOT CONVERGED; "
        return f"<{self.title}: {state}tables {list(self.tables)}, figures {list(self.charts)}>"

    def _repr_html_(self) -> str:
        contents = [(f"[{name!r}]", f"{len(x):,} rows") for name, x in self.tables.items()]
        contents += [(f".plot.{name}()", chart.title) for name, chart in self.charts.items()]
        return views.view(
            *map(views.warning, self.problems),
            views.title(self.title),
            *in_notebook(self.summary),
            views.folded("Tables and figures", views.words(("Write", "For"), contents)),
        )


class WorkbookStudy(Study):
    """The workbook's first sheet has the report's text, and each other sheet one table."""

    def _files(self) -> Iterator[dict[str, bytes]]:
        yield from super()._files()
        lines = [
            text
            for kind, text in (*self.summary, *self.details)
            if kind in ("warning", "lead", "small", "note")
        ]
        sheets = {"about": [[line] for line in (self.title, *self.problems, *lines)]}
        for name, table in self.tables.items():
            rows = table.astype(object).to_numpy().tolist()
            sheets[name] = [list(table.columns), *([_cell(each) for each in row] for row in rows)]
        yield {WORKBOOK: workbook_bytes(sheets, self.kind)}


def study_folder(folder: str | Path, kind: str) -> RunFolder:
    """Return a folder that can take a study's files, without the loss of other results."""
    path = Path(folder)
    if (path / MANIFEST).is_file():
        try:
            earlier = json.loads(read_text(path / RECORD))["study"]
        except (ValueError, TypeError, KeyError):
            earlier = None
        if earlier != kind:
            raise InputError(
                f"{path} holds the results of another command, which `{kind}` would replace. "
                "Choose another folder."
            )
    return RunFolder(path, [RECORD, REPORT])


def _method(name: str, chart: Chart) -> Callable[..., Any]:
    def plot(ax: Any = None) -> Any:
        return _draw(chart, ax)

    return views.documented(plot, name, chart.title, chart.caption, views.PLOT_DOCSTRING)


def _draw(chart: Chart, ax: Any = None) -> Any:
    from bayes_herring.reporting.figures.style import draw  # Matplotlib is slow to import

    return draw(chart.draw, ax)


def _cell(value: Any) -> str | float:
    if pd.isna(value):
        return ""
    if isinstance(value, str | bool) or abs(value) == float("inf"):
        return "".join(each for each in str(value) if each.isprintable())
    return float(value)
