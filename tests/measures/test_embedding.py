import numpy as np
import pytest

from streamrec import InputError
from streamrec.measures.embedding import delay_embed


def test_a_row_holds_every_channel_at_each_delay():
    x = [[0, 10], [1, 11], [2, 12], [3, 13]]
    assert delay_embed(x, dim=2, delay=2).tolist() == [[0, 10, 2, 12], [1, 11, 3, 13]]


def test_the_shortest_series_gives_one_state():
    assert delay_embed(range(7), dim=3, delay=3).tolist() == [[0, 3, 6]]
    with pytest.raises(InputError, match="at least 7 samples, and it has 6"):
        delay_embed(range(6), dim=3, delay=3)


def test_too_many_values_are_refused_before_memory_is_taken():
    with pytest.raises(InputError, match="over the limit"):
        delay_embed(np.zeros(1_000_000), dim=500_000, delay=1)
