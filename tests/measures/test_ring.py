import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamrec.measures.ring import RingBuffer


@given(st.integers(1, 9), st.lists(st.integers(0, 25), max_size=12), st.integers(0, 12))
def test_holds_the_tail_of_any_chunking(capacity, sizes, count):
    series = np.arange(2.0 * sum(sizes)).reshape(-1, 2)
    ring, seen = RingBuffer(capacity, 2), 0
    for size in sizes:
        ring.extend(series[seen : seen + size])
        seen += size
        np.testing.assert_array_equal(ring.last(count), series[seen - min(count, capacity, seen) : seen])
        assert ring.full == (seen >= capacity)
