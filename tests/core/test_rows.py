"""Equal rows, against what Python's lists and dictionaries say."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from hmmpetsc.core.rows import distinct, find, groups, hashes, sort_into_runs

INTEGERS = np.array([0, 1, -1, 2**32, -(2**63)])
FLOATS = np.array([0.0, -0.0, 1.0, np.nextafter(1.0, 2.0), -np.inf])


@st.composite
def tables(draw, entries=(INTEGERS, FLOATS)):
    """Up to 200 rows of so few different entries that many are equal, and many hashes meet in the table."""
    random = np.random.default_rng(draw(st.integers(0, 10_000)))
    shape = draw(st.integers(0, 200)), draw(st.integers(1, 4))
    return random.choice(draw(st.sampled_from(entries)), shape)


def indices_by_row(rows):
    """The indices of each distinct row, in the order in which the rows first occur."""
    indices = {}
    for index, row in enumerate(rows.tolist()):
        indices.setdefault(tuple(row), []).append(index)
    return indices


@given(tables())
def test_distinct_rows_are_numbered_as_they_first_occur(rows):
    first, number = distinct(rows)
    assert first.tolist() == [indices[0] for indices in indices_by_row(rows).values()]
    assert_array_equal(rows[first][number], rows)


@given(tables(), st.integers(0, 200))
def test_find_gives_the_first_equal_row(rows, cut):
    among, wanted = np.split(rows, [cut])
    known = indices_by_row(among)
    assert find(wanted, among).tolist() == [known.get(tuple(row), [-1])[0] for row in wanted.tolist()]


@given(tables())
def test_a_hash_depends_on_the_values_of_its_row_alone(rows):
    first, number = distinct(rows)
    assert_array_equal(hashes(rows), hashes(rows[first])[number])
    assert_array_equal(hashes(np.asfortranarray(rows[::-1])), hashes(rows)[::-1])


def test_hashes_ignore_the_width_of_integers_but_not_their_order():
    rows = np.array([[2, 3], [3, 2]])
    assert_array_equal(hashes(rows.astype(np.int32)), hashes(rows))
    assert len(set(hashes(rows))) == 2


@given(tables(entries=(INTEGERS,)))
def test_groups_are_sorted_by_row_and_then_by_the_tie_breaker(rows):
    expected = [indices for _, indices in sorted(indices_by_row(rows).items())]
    assert [group.tolist() for group in groups(rows)] == expected
    backward = groups(rows, tie_breaker=-np.arange(len(rows)))
    assert [group.tolist() for group in backward] == [indices[::-1] for indices in expected]
    order, starts = sort_into_runs(rows)
    assert order[starts].tolist() == [indices[0] for indices in expected]
