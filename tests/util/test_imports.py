import subprocess
import sys

from bayes_herring._util.imports import postponed


def test_a_postponed_module_is_imported_when_first_used(tmp_path, monkeypatch):
    (tmp_path / "slow_library.py").write_text("ANSWER = 42")
    monkeypatch.syspath_prepend(tmp_path)
    with postponed("slow_library"):
        import slow_library
    assert "slow_library" not in sys.modules
    assert slow_library.ANSWER == 42
    real = sys.modules["slow_library"]
    with postponed("slow_library"):
        import slow_library as again
    assert again is real is sys.modules.pop("slow_library")


def test_a_sampled_fit_and_its_advice_import_nothing_for_drawing():
    script = (
        "import sys, bayes_herring as bh;"
        "str(bh.assess('haida-gwaii', draws=10, tune=10, chains=2, cores=1));"
        "print(*{'arviz', 'arviz_stats', 'matplotlib'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not done.stdout.strip()


def test_a_classical_method_is_known_whatever_was_imported_first():
    script = "from bayes_herring.model import Spec; print(Spec.load('xsa').method.form)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "xsa"
