import pytest

from streamrec import InputError
from streamrec.measures.embedding import delay_embed


def test_a_row_holds_every_channel_at_each_delay():
    x = [[0, 10], [1, 11], [2, 12], [3, 13]]
    assert delay_embed(x, 2, 2).tolist() == [[0, 10, 2, 12], [1, 11, 3, 13]]


def test_the_shortest_series_gives_one_state():
    assert delay_embed(range(7), 3, 3).tolist() == [[0, 3, 6]]
    with pytest.raises(InputError, match="at least 7 samples, and it has 6"):
        delay_embed(range(6), 3, 3)
