"""What every study returns: tidy tables, figures and a report."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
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
from bayes_herring.reporting import provenance, text
from bayes_herring.reporting.html import Block, in_notebook, plain
from bayes_herring.reporting.page import Picture, page
from bayes_herring.results import netcdf

RECORD, REPORT, WORKBOOK = "study.json", "report.html", "tables.xlsx"
_LONG = 15  # a table of details with more rows than this is folded


class Chart(NamedTuple):
    """A figure. `draw` takes axes, or None for a new figure, and returns those it drew on.

    It is a `partial` that holds the tables which it draws, so that the report can offer them.
    """

    title: str
    caption: str
    draw: partial

    @property
    def table(self) -> pd.DataFrame:
        """The numbers that are drawn. The rows of several tables are numbered by `part`."""
        tables = [each for each in self.draw.args if isinstance(each, pd.DataFrame)]
        if len(tables) == 1:
            return tables[0]
        return pd.concat([each.assign(part=i) for i, each in enumerate(tables, 1)])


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
        pictures = [_picture(name, chart) for name, chart in self.charts.items()]
        report = page(self.title, self._blocks(pictures), self.problems)
        yield {f"figures/{each.name}.png": each.png for each in pictures} | {
            REPORT: report.encode()
        }

    def _blocks(self, pictures: list[Picture]) -> list[Block]:
        """Return the findings with the first figure, unless it is tall, and then the rest."""
        captions = {each.caption for each in pictures}
        summary = [(kind, x) for kind, x in self.summary if kind != "text" or x not in captions]
        details, notes = list(self.details), list[Block]()
        while details and details[-1][0] == "note":
            notes.insert(0, details.pop())
        # The first screen has the first table, even if the terminal gives that a heading.
        kinds = [kind for kind, _ in summary]
        if "heading" in kinds and "table" not in kinds[: (first := kinds.index("heading"))]:
            summary[first], kinds[first] = ("subheading", summary[first][1]), "subheading"
        end = kinds.index("heading") if "heading" in kinds else len(summary)
        summary, later = summary[:end], summary[end:]
        while later and later[-1][0] in ("note", "warning"):
            notes.insert(0, later.pop())
        wide = [each for each in pictures[:1] if each.size[1] < 0.7 * each.size[0]]
        return [
            *summary,
            *(("figure", each) for each in wide),
            *later,
            ("heading", "Figures"),
            *(("figure", each) for each in pictures if each not in wide),
            *map(_folded_if_long, details),
            ("heading", "Notes"),
            *notes,
            ("heading", provenance.HEADING),
            ("text", f"Made by `{self.kind}`, with these settings, which {RECORD} also has:"),
            ("list", [(name, text.setting(each)) for name, each in self.settings.items()]),
            provenance.versions(netcdf.versions()),
        ]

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
            line
            for kind, line in (*self.summary, *self.details)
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


def _picture(name: str, chart: Chart) -> Picture:
    from bayes_herring.reporting.figures.style import off_screen
    from bayes_herring.reporting.rendering import png

    figure, shows = off_screen(chart.draw)
    table = csv_text(chart.table).encode()
    return Picture(name, chart.title, chart.caption, shows, png(figure), table)


def _folded_if_long(block: Block) -> Block:
    is_long = block[0] == "table" and len(block[1]) > _LONG
    return ("folded", (f"A table of {len(block[1]):,} rows", [block])) if is_long else block


def _cell(value: Any) -> str | float:
    if pd.isna(value):
        return ""
    if isinstance(value, str | bool) or abs(value) == float("inf"):
        return "".join(each for each in str(value) if each.isprintable())
    return float(value)
