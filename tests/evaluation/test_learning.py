"""Simulated sessions: the deviations are made up, so no signal has to be measured."""

from dataclasses import replace

import numpy as np
import pytest

from streamrec.detection.settings import load_config
from streamrec.episode import Episode
from streamrec.evaluation.learning import learn_subject
from streamrec.evaluation.learning_text import result_text
from streamrec.evaluation.sessions import Session

ONSETS = (1500, 3200, 4400, 6300)


def session(*, seizure=6, precursor=0, preset_finds=ONSETS, preset_delay=10, channels=("a", "b"), seed=0):
    """Seizures raise channel a, and precursors channel b."""
    model = {"channels": channels, "fs_hz": 100, "inputs": ["x"], "means_s": [1], "weights": [0, 0]}
    config = load_config({"measures": {"x": {"kind": "line_length"}, "learnt": {"kind": "learnt", **model}}})
    x = np.random.default_rng(seed).normal(size=(6600, 2)).astype(np.float32)
    for onset in ONSETS:
        x[onset : onset + 30, channels.index("a")] += seizure
        x[onset - 200 : onset, channels.index("b")] += precursor
    preset = {"ictal": [Episode(at, at + preset_delay, at + 30) for at in preset_finds], "early": []}
    every, seizures = np.ones(len(x), bool), [(at, at + 30) for at in ONSETS]
    return Session(
        "sim", None, "sim", channels, config, np.arange(1.0, 6601), x, every, every, seizures, [], preset
    )


def learn(*sessions):
    learnt = learn_subject(sessions, false_an_hour=0, horizon_s=300)
    return learnt, result_text(learnt, 0)


def test_a_warning_and_an_ictal_rule_are_added_where_they_prove_themselves():
    learnt, text = learn(session(precursor=2, preset_finds=ONSETS[:2]))
    assert set(learnt.models) == {"learnt", "learnt_seizure", "learnt_warning"}
    assert (learnt.preset["ictal"].found, learnt.ictal.found, learnt.warning["warned"]) == (2, 4, 4)
    assert "left-out seizures, each with" in text


def test_neither_is_added_where_it_does_not_help():
    learnt, text = learn(session(preset_delay=1))
    assert set(learnt.models) == {"learnt"}
    assert learnt.early.found == 4
    for words in "No gain", "found no more", "did not beat chance":
        assert words in text


def test_what_is_left_out_reaches_neither_the_weights_nor_the_threshold():
    # This artefact is larger than any seizure. A threshold that had seen it would let it pass unnoticed.
    loud = session(seed=1, channels=("b", "a"))
    loud.deviations[500:505, 1] += 30
    learnt, _ = learn(session(), replace(loud, recording="loud"))
    assert learnt.early.delays[:4] == [None] * 4
    assert learnt.early.delays[4:] == pytest.approx([1] * 4, abs=1)
    assert learnt.early.false >= 1
