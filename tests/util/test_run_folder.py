from pathlib import Path

import pandas as pd
import pytest

import bayes_herring as bh
from bayes_herring._util.run_folder import RunFolder
from bayes_herring.studies.study import Chart, Study


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "manifest.json")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def stages(text, error=None):
    yield {"tables/draws": text}
    if error:
        raise error
    yield {f"report-{text.decode()}": text}


def test_a_finished_run_takes_the_place_of_the_last_and_leaves_nothing_beside_it(tmp_path):
    for text in (b"old", b"new"):
        assert RunFolder(tmp_path / "run", ()).write(stages(text)) == tmp_path / "run"
    assert contents(tmp_path) == {"run/tables/draws": b"new", "run/report-new": b"new"}
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_no_unfinished_run_replaces_any_other(tmp_path):
    folder = RunFolder(tmp_path / "run", ())
    folder.write(stages(b"old"))
    for text, error in ((b"crash", ZeroDivisionError), (b"ctrl-c", KeyboardInterrupt)):
        with pytest.warns(bh.AssessmentWarning, match="run-unfinished"), pytest.raises(error):
            folder.write(stages(text, error))
    with pytest.warns(bh.AssessmentWarning, match="run-unfinished-3"):
        assert folder.write([{"draws": b"few"}], finished=False) == tmp_path / "run-unfinished-3"
    assert contents(tmp_path) == {
        "run/tables/draws": b"old",
        "run/report-old": b"old",
        "run-unfinished/tables/draws": b"crash",
        "run-unfinished-2/tables/draws": b"ctrl-c",
        "run-unfinished-3/draws": b"few",
    }


def test_nothing_is_written_above_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RunFolder(".", ()).write(stages(b"old"))
    with pytest.warns(bh.AssessmentWarning):
        assert RunFolder(".", ()).write(stages(b"new"), finished=False) == Path("unfinished")


def test_a_study_whose_figure_fails_leaves_the_finished_one(tmp_path):
    Study("retro", "Old", {"t": pd.DataFrame({"x": [1]})}, []).write(out := tmp_path / "study")
    before, broken = contents(out), {"figure": Chart("", "", lambda ax: 1 / 0)}
    with pytest.warns(bh.AssessmentWarning, match="unchanged"), pytest.raises(ZeroDivisionError):
        Study("retro", "New", {"t": pd.DataFrame({"x": [2]})}, [], broken).write(out)
    assert contents(out) == before
    assert contents(tmp_path / "study-unfinished")["tables/t.csv"] == b"x\n2\n"
