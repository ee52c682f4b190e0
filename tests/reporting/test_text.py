import pytest

from bayes_herring.reporting.text import rounded


@pytest.mark.parametrize(
    ("value", "text"),
    [(135523.4, "136,000"), (0.04567, "0.0457"), (0.0, "0"), (-2.5, "-2.50"), (1951, "1951")],
)
def test_rounding(value, text):
    assert rounded(value) == text
