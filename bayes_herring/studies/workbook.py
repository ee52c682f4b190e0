"""A study for managers, whose tables are also one Excel workbook."""

from pathlib import Path
from typing import Any

import pandas as pd

from bayes_herring._util.run_folder import RunFolder
from bayes_herring.io.tabular.workbook import workbook_bytes
from bayes_herring.studies.study import Study

WORKBOOK = "tables.xlsx"


class WorkbookStudy(Study):
    """The workbook's first sheet has the report's words, and each other sheet one table."""

    def write(self, folder: str | Path) -> Path:
        report = super().write(folder)
        words = [
            text
            for kind, text in (*self.summary, *self.details)
            if kind in ("lead", "small", "note")
        ]
        sheets = {"about": [[line] for line in (self.title, *self.problems, *words)]}
        for name, table in self.tables.items():
            rows = table.astype(object).to_numpy().tolist()
            sheets[name] = [list(table.columns), *([_cell(each) for each in row] for row in rows)]
        RunFolder(folder, [WORKBOOK]).add({WORKBOOK: workbook_bytes(sheets, self.kind)})
        return report


def _cell(value: Any) -> str | float:
    if pd.isna(value):
        return ""
    if isinstance(value, str | bool) or abs(value) == float("inf"):
        return "".join(each for each in str(value) if each.isprintable())
    return float(value)
