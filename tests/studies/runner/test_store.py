import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from bayes_herring.studies.runner.store import pack, unpack

PLAIN = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False)
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text() | st.integers(), inner),
    max_leaves=8,
)


@given(PLAIN)
def test_results_come_back_as_they_were(value):
    assert unpack(pack(value)) == value


def test_tables_keep_their_types_and_every_bit():
    table = pd.DataFrame({"name": ["=1", None], "year": [1, 2], "x": [np.pi, np.nan], "ok": True})
    pd.testing.assert_frame_equal(unpack(pack(table)), table, check_exact=True)
