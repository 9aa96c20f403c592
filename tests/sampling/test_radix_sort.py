import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from bnp_ecology.sampling.radix_sort import sorted_with_order


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=300))
@example([1 + 2.0**-51, np.inf, 0.0, -0.0, 1 + 2.0**-52, -np.inf, -1.0, -1 - 2.0**-52, 1.0])
def test_any_floats_are_sorted_and_traced_to_their_places(values):
    ascending, order = sorted_with_order(np.array(values))
    assert ascending.tolist() == sorted(values) == [values[place] for place in order]
    assert sorted(order) == list(range(len(values)))
