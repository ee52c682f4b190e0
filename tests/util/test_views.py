"""What a notebook shows of a stock, a model, a fit and a study."""

import inspect
import re
from html.parser import HTMLParser

import pandas as pd
from IPython.core.completer import provisionalcompleter
from IPython.core.interactiveshell import InteractiveShell

import bayes_herring as bh
from bayes_herring._util.progress import progress_bar
from bayes_herring.model import Spec
from bayes_herring.reporting.figures.catalogue import FIGURES
from bayes_herring.studies.study import Chart

ODD = "<script>A & $B$</script>"


def shown(thing):
    """Return the text that a browser would show of a view."""
    page, texts = thing._repr_html_(), []
    assert "<script" not in page
    parser = HTMLParser()
    parser.handle_data = texts.append
    parser.feed(page)
    return " ".join(texts)


def study():
    table = pd.DataFrame({ODD: [ODD]})
    summary, charts = [("lead", ODD), ("table", table)], {"fan": Chart(ODD, "Futures.", print)}
    return bh.Study("advise", ODD, {ODD: table}, summary, charts, problems=[ODD])


def test_a_stock_shows_the_years_of_each_gears_data(haida_gwaii):
    stock = bh.Stock(haida_gwaii.metadata.model_copy(update={"name": ODD}), haida_gwaii.data)
    years = (stock.values("index", "dive") > 0).nonzero()[0]
    assert ODD in shown(stock)
    assert f"dive (survey) index {len(years)}" in shown(stock)
    marks = stock._repr_html_().partition("dive (survey)")[2].partition("</svg>")[0]
    assert list(map(int, re.findall(r"M(\d+) 0", marks))) == years.tolist()


def test_a_model_shows_its_settings_and_priors():
    changes = {"name": ODD, "gear": {ODD: {"ages": {"form": "multinomial", "plus_age": 7}}}}
    text = shown(Spec.load({"extends": "herring", "priors": {"steepness": 0.8}, **changes}))
    assert f"ages of {ODD} multinomial plus_age = 7" in text
    assert "varying = random_walk" in text
    assert "steepness fixed at 0.8 recruitment at a fifth of B0" in text


def test_a_fit_shows_its_advice_and_every_note(mode_fit):
    text = shown(mode_fit)
    assert all(each in text for each in (*mode_fit.notes, "The rule", "BMSY"))


def test_a_study_shows_users_text_as_text():
    assert shown(study()).count(ODD) == 7


def test_figures_and_tables_complete_with_tab_and_have_docstrings(mode_fit):
    shell = InteractiveShell(user_ns={"fit": bh.Fit(mode_fit.idata), "study": study()})
    for code, names in (("fit.plot.", FIGURES), ("fit.table.", FIGURES), ("study.plot.", ["fan"])):
        with provisionalcompleter():
            found = shell.Completer.completions(code, len(code))
            assert set(names) <= {each.text.rpartition(".")[2] for each in found}
        for name in names:
            method = eval(code + name, shell.user_ns)
            assert method.__name__ == name
            assert "Returns\n-------" in inspect.getdoc(method)


def test_a_progress_bar_in_a_notebook_counts_and_then_goes(monkeypatch):
    seen = []

    class Handle:
        def update(self, content, **options):
            seen.append(content["text/html"])
            return self

    monkeypatch.setattr("IPython.get_ipython", lambda: type("Shell", (), {"kernel": None}))
    monkeypatch.setattr("IPython.display.display", Handle().update)
    with progress_bar("<Peels>", 3) as advance:
        advance(2)
    assert seen[1:] == ['&lt;Peels&gt; <progress max="3" value="2"></progress> 2 of 3', ""]
