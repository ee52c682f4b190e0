"""Run the named notebooks, or all, and store their outputs with nothing of this machine in them."""

import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[2]
# A warning's file and line, with the line of source that follows its message.
_WARNING = re.compile(r"^\S+:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.M)
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)?")
_ADDRESS = re.compile(r" at 0x[0-9a-f]+")


def scrub(notebook: Any, folders: list[Path]) -> None:
    """Remove timestamps, the kernel's version and emptied progress bars; make paths relative."""
    prefixes = sorted({str(each) for each in folders if each != each.parent}, key=len, reverse=True)
    paths = re.compile(rf"(?<![\w.])(?:{'|'.join(map(re.escape, prefixes))})\b([/\\])?")

    def clean(text: str) -> str:
        text = paths.sub(lambda found: "" if found[1] else ".", _WARNING.sub(r"\1", text))
        return _ADDRESS.sub("", _TIMESTAMP.sub("", text))

    notebook.metadata.pop("widgets", None)
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in notebook.cells:
        cell.metadata.pop("execution", None)
        if cell.cell_type != "code":
            continue
        cell.outputs = [x for x in cell.outputs if "data" not in x or any(x.data.values())]
        for output in cell.outputs:
            if "text" in output:
                output.text = clean(output.text)
            for kind, text in output.get("data", {}).items():
                if kind.startswith("text/"):
                    output.data[kind] = clean(text)


def refresh(path: Path) -> None:
    """Run a notebook in an empty folder, and replace its outputs if every cell succeeds."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        options = {"record_timing": False, "coalesce_streams": True, "timeout": None}
        NotebookClient(notebook, resources={"metadata": {"path": folder}}, **options).execute()
    here = [Path(folder), Path(tempfile.gettempdir()), ROOT, Path(sys.prefix), Path.home()]
    scrub(notebook, [*here, *(each.resolve() for each in here)])
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for each in map(Path, sys.argv[1:] or sorted(ROOT.glob("notebooks/*.ipynb"))):
        print(each.name, flush=True)
        refresh(each)
