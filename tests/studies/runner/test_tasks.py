import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

import bayes_herring as bh
from bayes_herring.studies.runner import Runner
from bayes_herring.studies.study import Study, study_folder


def noise(size, seed):
    if size < 0:
        raise ValueError("too small")
    return np.random.default_rng(seed).random(size)


def test_a_result_depends_only_on_the_seed_and_its_own_key():
    both = Runner(workers=1).run(noise, {"a": (3,), "b": (3,)})
    alone = Runner(workers=1).run(noise, {"b": (3,)})["b"]
    reseeded = Runner(seed=1, workers=1).run(noise, {"b": (3,)})["b"]
    assert (alone.value == both["b"].value).all()
    assert (alone.value != both["a"].value).all() and (alone.value != reseeded.value).all()


def test_resuming_repeats_what_changed_failed_or_was_damaged(tmp_path):
    runner = Runner(tmp_path, workers=1)
    runner.run(noise, {"damaged": (1,)})
    [file] = (tmp_path / "tasks").iterdir()
    first = runner.run(noise, {"same": (2,), "changed": (2,), "fails": (-1,), "damaged": (1,)})
    file.write_bytes(file.read_bytes()[:-30])
    again = runner.run(noise, {"same": (2,), "changed": (3,), "fails": (-1,), "damaged": (1,)})
    assert [each.resumed for each in again.values()] == [True, False, False, False]
    assert again["fails"][:2] == (None, "ValueError: too small")
    assert len(again["changed"].value) == 3
    assert again["damaged"].value == first["damaged"].value


def test_workers_need_no_main_guard_and_a_crash_costs_one_task(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import os\n"
        "from bayes_herring.studies.runner import Runner\n"
        "def task(x, seed):\n"
        "    return os._exit(1) if x == 2 else [x, os.getpid()]\n"
        "found = Runner(workers=2).run(task, {str(x): (x,) for x in range(3)})\n"
        "print(found['0'].value[0], found['1'].value[1] != os.getpid(), found['2'].error)\n"
    )
    printed = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert printed.stdout == "0 True its worker process died, perhaps for lack of memory\n"


def test_a_cluster_gives_the_local_results_though_a_worker_is_stopped(tmp_path):
    distributed = pytest.importorskip("distributed")

    def task(size, seed):  # nested, so that workers receive it by value
        if os.environ.get("DOOMED"):
            (tmp_path / "started").touch()
            time.sleep(120)
        return np.random.default_rng(seed).random(size)

    tasks = {str(size): (size,) for size in range(1, 7)}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, **options) as cluster, ExitStack() as stack:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        workers = []
        for extra in ({"DOOMED": "yes"}, {}):
            workers.append(subprocess.Popen(command, env=os.environ | extra, cwd=tmp_path))
            stack.callback(workers[-1].wait)
            stack.callback(workers[-1].kill)
        cluster.wait_for_workers(2, timeout=120)
        with ThreadPoolExecutor(1) as thread:
            study = thread.submit(Runner(scheduler=cluster.scheduler_address).run, task, tasks)
            while not ((tmp_path / "started").exists() or study.done()):
                time.sleep(0.05)
            workers[0].kill()
    assert (tmp_path / "started").exists()
    for key, local in Runner(workers=1).run(task, tasks).items():
        assert (study.result()[key].value == local.value).all()


def test_bad_settings_are_refused():
    with pytest.raises(bh.InputError, match="workers is 0"):
        Runner(workers=0)


def test_a_study_keeps_text_as_text_and_replaces_only_its_own_kind(tmp_path):
    table = pd.DataFrame({"name": ["=<b>x</b>"]})
    study = Study("one", "<i>", {"t": table}, [("table", table)], problems=["<script>"])
    page = study.write(tmp_path).read_text()
    assert not any(tag in page + study._repr_html_() for tag in ("<script>", "<i>", "<b>x"))
    assert (tmp_path / "tables" / "t.csv").read_text() == "name\n'=<b>x</b>\n"
    study_folder(tmp_path, "one")
    with pytest.raises(bh.InputError, match="another command"):
        study_folder(tmp_path, "two")
