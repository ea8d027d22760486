import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from startrack_cli.core.kvector import KVector

spread = st.floats(-1e6, 1e6)
repeated = st.integers(-3, 3).map(float)
neighbouring = st.integers(0, 20).map(lambda steps: 1 - steps * 2.0**-53)
value_lists = st.one_of(*(st.lists(kind, max_size=60) for kind in (spread, repeated, neighbouring)))


@st.composite
def queries(draw):
    values = draw(value_lists)
    ends = st.sampled_from(values) | spread if values else spread
    nudged = st.tuples(ends, st.sampled_from([-np.inf, None, np.inf])).map(
        lambda end: end[0] if end[1] is None else float(np.nextafter(*end))
    )
    return values, draw(nudged), draw(nudged)


@given(queries())
@example(([], 0.0, 1.0))
@example(([1.0], 1.0, 1.0))
@example(([0.0, 1.0], -np.inf, np.inf))
def test_a_search_finds_exactly_what_brute_force_does(query):
    values, *ends = query
    values = np.sort(values)
    index = KVector.build(values)
    for low, high in (ends, ends[::-1]):
        expected = np.flatnonzero((values >= low) & (values <= high))
        assert list(range(*index.search(low, high))) == expected.tolist()


def test_a_bracket_holds_about_one_value_too_many():
    rng = np.random.default_rng(0)
    index = KVector.build(np.sort(rng.random(10_000)))
    ranges = [(low, low + 0.01) for low in rng.uniform(0, 0.99, 500)]
    extra = [np.diff(index.bracket(*ends)) - np.diff(index.search(*ends)) for ends in ranges]
    assert 0.7 < np.mean(extra) < 1.3
