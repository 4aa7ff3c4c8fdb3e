from hypothesis import given
from hypothesis import strategies as st

from streamrec.sources.files.file_recording import around_gaps, without

PAIRS = st.lists(st.tuples(st.integers(-2, 40), st.integers(0, 40)), max_size=6)


@given(st.integers(0, 30), PAIRS, PAIRS)
def test_stretches_equal_a_list_of_every_sample(rows, gaps, holes):
    places = [(row, row + sum(n for at, n in gaps if 0 < at <= row)) for row in range(rows)]
    kept = [(row, index) for row, index in places if not any(start <= index < stop for start, stop in holes)]
    pieces = [piece for stretch in without(around_gaps(rows, gaps), holes) for piece in stretch.pieces(4)]
    assert [(piece.row + k, piece.index + k) for piece in pieces for k in range(piece.count)] == kept
