"""Brief discharges under the default and the spike-wave preset, on simulated people and rats."""

import numpy as np
import pytest

from streamrec import Detector, open_recording


def simulated(tmp_path, fs, channels, seconds, *signals):
    """A background of 20 uV with ``signals`` on it, each a dict of a scenario's keys."""
    tables = [{"model": "background", "amplitude": 20}, *signals]
    text = f"version = 1\nfs = {fs}\nduration_s = {seconds}\nchannels = {channels}\n"
    text += "".join("[[signals]]\n" + "".join(f"{k} = {v!r}\n" for k, v in table.items()) for table in tables)
    (tmp_path / "scenario.toml").write_text(text)
    return open_recording(f"sim://{tmp_path / 'scenario.toml'}")


def discharge(hz, at_s, length_s, **more):
    shape = {"waveform": "spike_wave", "spike_s": 0.06 if hz < 5 else 0.03, "amplitude": 200}
    timing = {"frequency_hz": hz, "at_s": at_s, "length_s": length_s, "irregularity": 0.02, "ramp_s": 0.1}
    return {"model": "discharge", **shape, **timing, **more}


def episodes(recording, config):
    detector = Detector(recording.info.fs, recording.info.labels, config)
    alerts = [alert for block in recording.blocks() for alert in detector.update(block.samples)]
    return np.reshape([alert.t for alert in alerts + detector.finish() if alert.kind == "ictal"], (-1, 2))


@pytest.mark.parametrize(("fs", "hz"), [(80, 2.5), (256, 3), (80, 7), (93, 9), (80, 12), (500, 12)])
def test_discharges_of_2_s_are_found_within_2_s_and_counted_apart(tmp_path, fs, hz):
    onsets = [12, 17, 22]
    found = episodes(simulated(tmp_path, fs, ["Cz"], 28, discharge(hz, onsets, 2)), "spike-wave")
    assert len(found) == 3
    assert np.all((found[:, 0] > onsets) & (found[:, 0] <= np.add(onsets, 2)))


@pytest.mark.parametrize("config", ["scalp", "spike-wave"])
def test_a_generalised_discharge_is_found_in_the_first_seconds(tmp_path, config):
    recording = simulated(tmp_path, 200, ["F3", "F4", "C3", "C4"], 16, discharge(3, 2, 8))
    ((start, end),) = episodes(recording, config)
    assert 2 < start <= 6
    assert 10 < end < 16


def test_a_rule_without_a_baseline_does_not_make_the_warm_up_normal():
    detector = Detector(128, 2)
    detector.update(np.random.default_rng(0).normal(size=(15 * 128, 2)))
    assert (detector.state, detector.watched_s) == ("warming_up", 0)


@pytest.mark.parametrize("fs", [80, 256])
def test_normal_rhythms_and_chewing_do_not_alarm(tmp_path, fs):
    recording = simulated(
        tmp_path,
        fs,
        ["Cz"],
        70,
        {"model": "rhythm", "band_hz": [9, 11], "amplitude": 60, "at_s": 12, "length_s": 10},
        discharge(10, 24, 8, waveform="sharp", amplitude=80),
        discharge(13, [34, 38], 2, waveform="sine", amplitude=100),
        discharge(7.5, 42, 10, waveform="sharp"),
        {
            "model": "jerks",
            "frequency_hz": 4.5,
            "amplitude": 120,
            "burst_s": 0.1,
            "movement": 90,
            "at_s": 54,
            "length_s": 7,
        },
        {"model": "jerks", "frequency_hz": 1.5, "amplitude": 120, "movement": 60, "at_s": 62, "length_s": 7},
    )
    assert not len(episodes(recording, "spike-wave"))


@pytest.mark.parametrize(("config", "within_s"), [("scalp", 4), ("spike-wave", 2)])
def test_the_real_absence(shared, config, within_s):
    ((start, _),) = episodes(open_recording(shared / "eeg" / "brief" / "mgh_absence_a.edf"), config)
    assert 0 < start - 21.5 <= within_s
