import csv
import sys
from dataclasses import asdict
from functools import partial

import mne
import numpy as np
import pandas as pd
import pytest

from streamrec import (
    InputError,
    cross_rqa,
    delay_by_mutual_information,
    joint_rqa,
    multiscale_permutation_entropy,
    order_coupling,
    permutation_entropy,
    relative_power,
    rqa,
    windowed_measures,
)
from streamrec.offline.windowed import measure_table
from streamrec.offline.windowed.windowed_function import WindowBatch

FS = 50
X = np.random.default_rng(0).normal(size=(10 * FS + 7, 3)).cumsum(axis=0)
SLIDING = {
    "rqa": partial(rqa, dim=2, delay=3, recurrence_rate=0.1),
    "pe": partial(permutation_entropy, dim=4, delay=2),
    "rho": partial(order_coupling, delay=2, max_lag=5),
}


def table_of(data=X, measures=SLIDING, **arguments):
    return windowed_measures(data, measures, **{"fs": FS, "window_s": 2, **arguments})


def raw_of(kinds="eeg", first_samp=0):
    info = mne.create_info(["F7", "T7", "Cz"], FS, kinds)
    return mne.io.RawArray(X.T * 1e-6, info, first_samp=first_samp, verbose=False)


def blanks(values):
    return np.argwhere(np.isnan(values)).tolist()


@pytest.mark.parametrize("hop", [20, 100, 130])
@pytest.mark.parametrize("piece_values", [500, 10**6])
def test_the_sliding_engines_equal_the_single_calls(hop, piece_values, monkeypatch):
    monkeypatch.setattr(measure_table, "_PIECE_VALUES", piece_values)
    x = X.copy()
    x[0, 0], x[219, 1], x[400, 2] = np.nan, np.inf, np.nan
    table = table_of(x, hop_s=hop / FS)
    starts = range(0, len(x) - 99, hop)
    assert table.start_s == pytest.approx(np.array(starts) / FS)
    assert table.end_s - table.start_s == pytest.approx(2)
    expected = {name: np.full_like(values, np.nan) for name, values in table.values.items()}
    for k, start in enumerate(starts):
        finite = {c: series for c, series in enumerate(x[start : start + 100].T) if np.isfinite(series).all()}
        for channel, series in finite.items():
            for field, value in asdict(SLIDING["rqa"](series)).items():
                expected[f"rqa.{field}"][k, channel] = value
            expected["pe"][k, channel] = SLIDING["pe"](series)
            for partner in finite.keys() - {channel}:
                expected["rho"][k, channel, partner] = SLIDING["rho"](series, finite[partner])
    for name in table:
        np.testing.assert_allclose(table[name], expected[name], rtol=1e-12, atol=1e-14, err_msg=name)


def test_the_engines_spare_the_single_calls(monkeypatch):
    taken, series = [], WindowBatch.series
    monkeypatch.setattr(WindowBatch, "series", lambda *place: taken.append(place) or series(*place))
    table_of(hop_s=0.2)
    assert len(taken) == 1 + 1 + 2


def test_any_function_is_taken_and_its_result_named():
    def lead(x, y, fs):
        x -= y
        return {"mean": x.mean(), "fs": fs, "note": "text"}

    x = X.copy()
    table = table_of(x, [np.ptp, lead, relative_power, partial(multiscale_permutation_entropy, scales=2)])
    window = X[100:200]
    np.testing.assert_array_equal(x, X)
    assert table["ptp"][1].tolist() == np.ptp(window, axis=0).tolist()
    assert table["lead.mean"][1, 2, 0] == pytest.approx(np.mean(window[:, 2] - window[:, 0]))
    assert table["lead.fs"][0, 0, 1] == FS
    assert table["relative_power.alpha"][1, 0] == relative_power(window[:, 0], fs=FS)["alpha"]
    assert table["multiscale_permutation_entropy.2"][1, 1] == multiscale_permutation_entropy(window[:, 1])[1]
    assert "lead.note" not in table
    with pytest.raises(KeyError, match="Did you mean 'ptp'"):
        table["ptpp"]


def test_a_raw_is_read_in_its_own_unit_without_its_bad_and_stimulus_channels():
    raw = raw_of(["eeg", "eeg", "stim"])
    raw.info["bads"] = ["F7"]
    table = windowed_measures(raw, np.var, window_s=2)
    assert table.channels == ("T7",)
    assert table["var"][1, 0] == np.var(raw.get_data("T7")[0, 100:200])
    assert windowed_measures(raw, np.var, window_s=2, channels=["cz", "F7"]).channels == ("Cz", "F7")
    assert windowed_measures(raw_of(["misc", "stim", "misc"]), np.var, window_s=2).channels == ("F7", "Cz")
    raw.info["bads"] = ["F7", "T7"]
    with pytest.raises(InputError, match="Name some with channels"):
        windowed_measures(raw, np.var, window_s=2)


@pytest.mark.parametrize("date", [None, 1e9])
def test_bad_annotations_blank_the_windows_that_they_touch(date):
    raw = raw_of(first_samp=123).set_meas_date(date)
    notes = ["BAD_move", "bad_pop", "seizure", "BAD boundary", "BAD boundary"]
    raw.set_annotations(
        mne.Annotations([2, 5.98, 0, 8, 9], [2, 0.04, 9, 0, 0], notes, ch_names=[(), ["T7"], (), (), ()])
    )
    table = windowed_measures(raw, {**SLIDING, "var": np.var}, window_s=2)
    expected = [[1, 0], [1, 1], [1, 2], [2, 1], [3, 1], [4, 0], [4, 1], [4, 2]]
    assert [blanks(table[name]) for name in ("var", "pe", "rqa.det")] == [expected] * 3
    assert np.argwhere(np.isfinite(table["rho"][2])).tolist() == [[0, 2], [2, 0]]


def test_a_refused_window_is_nan_and_told_of():
    x = X.copy()
    x[100:200, 1] = 0
    with pytest.warns(UserWarning, match="tau, on ch2 from 2 s.*constant"):
        table = table_of(x, {"tau": delay_by_mutual_information})
    assert blanks(table["tau"]) == [[1, 1]]


def test_a_recording_without_a_usable_window_gives_nan():
    assert all(np.isnan(values).all() for values in table_of(X * np.nan).values.values())


def test_an_error_in_a_users_function_says_where():
    with pytest.raises(ZeroDivisionError) as caught:
        table_of(measures={"mine": lambda x: 1 / 0})
    assert caught.value.__notes__ == ["In mine, on ch1 from 0 s."]


def test_the_flat_forms_hold_the_same_numbers(tmp_path):
    table = table_of(labels=["a", 'b,"c', "=1+1"])
    frame = table.to_dataframe()
    row = frame[(frame.start_s == 4) & (frame.channel == "a")].iloc[0]
    assert (row["end_s"], row["pe"], row["rho.=1+1"]) == (6, table["pe"][2, 0], table["rho"][2, 0, 2])
    table.to_csv(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert list(rows[0]) == list(frame.columns)
    assert [row["channel"] for row in rows[:4]] == ["a", 'b,"c', "'=1+1", "a"]
    assert [float(row["rqa.det"]) for row in rows] == frame["rqa.det"].tolist()
    assert rows[0]["rho.a"] == ""


def test_only_the_dataframe_needs_pandas(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pandas", None)
    table = table_of(X[:, 0], np.ptp)
    table.to_csv(tmp_path / "table.csv")
    assert list(table.columns()) == ["start_s", "end_s", "channel", "ptp"]
    with pytest.raises(InputError, match="needs the package pandas"):
        table.to_dataframe()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fs": None}, "needs fs"),
        ({"data": X.T}, r"pass data\.T"),
        ({"data": "night.edf"}, "not a path"),
        ({"data": X[:, 0]}, "rho takes two series"),
        ({"window_s": 1e300}, "too short"),
        ({"hop_s": 0.001}, "at least one sample"),
        ({"labels": ["a"]}, "one for each column"),
        ({"channels": ["ch4"]}, "no channel 'ch4'"),
        ({"channels": [0]}, "one or more labels"),
        ({"measures": ["rqa"]}, "must be functions"),
        ({"measures": []}, "must be functions"),
        ({"measures": np.array(3)}, "must be functions"),
        ({"measures": [rqa, partial(rqa, dim=2)]}, "one name"),
        ({"measures": {"channel": np.ptp}}, "two columns called 'channel'"),
        ({"measures": order_coupling}, "max_lag.*partial"),
        ({"measures": partial(permutation_entropy, dim=9)}, "dim must be at most 7"),
        ({"measures": {"mine": lambda x: "text"}}, "mine must return a number"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        table_of(**arguments)


def test_a_dataframe_brings_its_labels():
    frame = pd.DataFrame(X, columns=["F7", "T7", "Cz"])
    table = table_of(frame, np.std, channels=["Cz"])
    assert (table.channels, table["std"][0, 0]) == (("Cz",), X[:100, 2].std())
    assert table_of(frame, np.std, labels=list("abc")).channels == ("a", "b", "c")
    assert table_of(pd.DataFrame(X), np.std).channels == ("ch1", "ch2", "ch3")


def test_a_measure_of_one_series_points_a_raw_to_the_table():
    with pytest.raises(InputError, match=r"not an mne Raw.*windowed_measures"):
        permutation_entropy(raw_of())
    assert 0 < permutation_entropy(raw_of().get_data("T7")[0]) < 1


@pytest.mark.parametrize("function", [cross_rqa, joint_rqa])
def test_recurrence_of_two_series_is_that_of_each_window_and_ordered_pair(function):
    x, measure = np.random.default_rng(0).normal(size=(140, 3)), partial(function, dim=2, delay=(1, 4))
    x[5, 2] = np.nan
    table = windowed_measures(x, {"m": measure}, fs=100, window_s=1, hop_s=0.1)
    expected = np.full((5, 3, 3), np.nan)
    for k, a, b in np.ndindex(expected.shape):
        if a != b and (k or 2 not in (a, b)):
            expected[k, a, b] = measure(*x[10 * k : 10 * k + 100, [a, b]].T).w_mean
    np.testing.assert_array_equal(table["m.w_mean"], expected)
