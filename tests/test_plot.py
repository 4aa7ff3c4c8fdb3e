import sys

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from streamrec import InputError, cross_recurrence_matrix, joint_recurrence_matrix, recurrence_structure
from streamrec.measures.ordinal.coupling import order_recurrence_rate
from streamrec.plot import (
    plot_cross_recurrence,
    plot_joint_recurrence,
    plot_measures,
    plot_order_recurrence,
    plot_recurrence,
    plot_structure,
)

NOISE = np.random.default_rng(0).normal(size=400)


@pytest.fixture
def ax():
    """Axes that must render after the test."""
    figure = Figure(figsize=(4, 3), dpi=40)
    yield figure.subplots()
    figure.draw_without_rendering()


def test_rows_run_along_the_time_axis(ax):
    matrix = np.arange(12).reshape(4, 3) % 5 == 0
    assert plot_recurrence(matrix, fs=2, ax=ax) is ax
    assert (ax.images[0].get_array() == matrix.T).all()
    assert list(ax.images[0].get_extent()) == [-0.25, 1.75, -0.25, 1.25]


@pytest.mark.parametrize(
    ("draw", "matrix_of", "samples"),
    [
        (plot_cross_recurrence, cross_recurrence_matrix, 20),
        (plot_joint_recurrence, joint_recurrence_matrix, 90),
    ],
)
def test_two_series_are_drawn_beside_their_matrix(ax, draw, matrix_of, samples):
    x, y = NOISE[:90], NOISE[-samples:]
    assert draw(x, y, fs=10, ax=ax, dim=2, neighbours=9) is ax
    assert (ax.images[0].get_array() == matrix_of(x, y, dim=2, neighbours=9).T).all()
    top, side = (panel.lines[0].get_xydata() for panel in ax.child_axes)
    np.testing.assert_allclose(top, np.c_[np.arange(89) / 10, x[:-1]])
    np.testing.assert_allclose(side, np.c_[y[:-1], np.arange(samples - 1) / 10])
    assert ax.get_ylim() == pytest.approx((-0.05, samples / 10 - 0.15))


def test_a_large_matrix_is_averaged_and_keeps_its_extent(ax):
    matrix = np.zeros((4000, 4000), bool)
    matrix[-1, 0] = True
    image = plot_recurrence(matrix, ax=ax).images[0]
    assert (image.get_array().shape, image.get_array()[0, -1], image.get_extent()[1]) == (
        (2000, 2000),
        0.25,
        3999.5,
    )
    assert image.to_rgba(0.05)[0] < 0.85  # A usual recurrence rate can still be seen.


def test_the_line_and_the_peak_of_rr_lie_at_the_lag(ax):
    x, y = NOISE[4:], NOISE[:-4]
    assert plot_order_recurrence(x, y, max_lag=10, fs=100, ax=ax) is ax
    assert ax.images[0].get_array()[14].all()
    assert ax.get_ylim() == pytest.approx((-0.105, 0.105))
    outline, rate = (
        ax.child_axes[0].collections[0].get_paths()[0].vertices,
        order_recurrence_rate(x, y, max_lag=10),
    )
    assert outline[outline[:, 0].argmax()] == pytest.approx([rate.max() / rate.sum(), 0.04])


@pytest.mark.parametrize("embedding", ["spectrogram", "scalogram", "delay", "none"])
def test_the_bar_has_a_colour_for_each_symbol(ax, embedding):
    x = np.concatenate([np.sin(2 * np.pi * f * np.arange(100) / 20) for f in (2, 6, 2, 6)]) + 0.01 * NOISE
    found = recurrence_structure(x, fs=20, embedding=embedding)
    assert plot_structure(found, ax=ax) is ax
    colours = ax.child_axes[0].images[0].get_array()[0]
    assert len(colours) == len(found.times)
    assert len(np.unique(colours, axis=0)) == min(found.alphabet_size, 20 + (0 in found.symbols))
    assert len(ax.images) == embedding.endswith("gram")


def test_labels_stay_text(ax):
    plot_measures(range(200), {r"$\nosuch$": NOISE.reshape(-1, 2)}, channels=[r"$\x$", "b"], axes=[ax])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"$\x$", "b"]


def test_many_channels_get_a_median_that_skips_nan():
    values = np.tile(np.arange(20.0), (3, 1))
    values[0], values[1, 11:] = np.nan, np.nan
    first, second = plot_measures(range(3), {"a": values, "b": [1, 2, 3]}, spans=[(1, 2)])
    pyplot.close(first.figure)
    np.testing.assert_array_equal(first.lines[-1].get_ydata(), [np.nan, 5, 9.5])
    assert (second.get_ylabel(), len(second.patches)) == ("b", 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot_recurrence(NOISE), "two-dimensional"),
        (lambda: plot_order_recurrence(NOISE, NOISE, max_lag=3, fs=0), "fs must be above 0"),
        (lambda: plot_structure(NOISE), "what recurrence_structure returns"),
        (lambda: plot_measures([1], {}), "no measures"),
        (lambda: plot_measures([1], {"a": [1, 2]}), "2 values for 1 times"),
        (lambda: plot_measures([1], {"a": [1]}, axes=[]), "0 axes for 1 measures"),
    ],
)
def test_bad_arguments_are_named_and_leave_no_figure(call, message):
    before = pyplot.get_fignums()
    with pytest.raises(InputError, match=message):
        call()
    assert pyplot.get_fignums() == before


def test_a_missing_matplotlib_is_named_with_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(InputError, match=r"pip install .*\[plot\]"):
        plot_recurrence([[True]])
