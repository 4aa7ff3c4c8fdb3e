"""Each patient shows what its scenario promises, in the terms in which EEG is read."""

import numpy as np
from scipy import signal

from streamrec.sources.simulated import open_scenario


class Patient:
    def __init__(self, name):
        recording = open_scenario(f"sim://{name}")
        self.info, self.notes = recording.info, recording.annotations
        self.samples = np.concatenate([block.samples for block in recording.blocks()])

    def spans(self, text):
        return [(note.onset, note.onset + note.duration) for note in self.notes if note.text == text]

    def trace(self, label, start, end, band=None):
        x = self.samples[
            round(start * self.info.fs) : round(end * self.info.fs), self.info.labels.index(label)
        ]
        if band:
            return signal.sosfiltfilt(signal.butter(3, band, "bandpass", fs=self.info.fs, output="sos"), x)
        return x

    def rms(self, *where):
        return self.trace(*where).std()


def test_demo_has_a_minute_of_background_then_precursors_then_a_seizure():
    patient = Patient("demo")
    precursors, ((onset, end),) = patient.spans("precursor"), patient.spans("seizure")
    assert len(precursors) >= 4
    assert 60 <= precursors[0][0] < precursors[-1][1] < onset
    assert patient.rms("T7", onset, end, (3, 8)) > 4 * patient.rms("T7", 0, 40, (3, 8))
    assert patient.rms("O1", 0, 40, (8, 12)) > 1.5 * patient.rms("Fz", 0, 40, (8, 12))


def test_sleep_has_spindles_and_slow_waves_of_over_75_microvolts():
    patient = Patient("sleep?duration_s=1300")
    seconds = patient.trace("Fz", 1000, 1300, (0.5, 2)).reshape(-1, 256)
    assert np.mean(np.ptp(seconds, axis=1) > 75) > 0.2
    spindles = [patient.rms("Cz", *span, (11, 16)) for span in patient.spans("spindle")[:20]]
    assert np.median(spindles) > 2 * patient.rms("Cz", 220, 320, (11, 16))
    assert not patient.spans("seizure")


def test_anaesthesia_has_frontal_alpha_then_bursts_between_suppressions():
    patient = Patient("anaesthesia?duration_s=1100")
    assert patient.rms("Fp1", 400, 560, (8, 12)) > 2 * patient.rms("O1", 400, 560, (8, 12))
    peaks = np.abs(patient.trace("Fz", 810, 1100, (1, 30))).reshape(-1, 256).max(axis=1)
    assert np.mean(peaks < 5) > 0.6
    assert peaks.max() > 100


def test_a_convulsion_is_mostly_muscle():
    patient = Patient("convulsive")
    assert patient.rms("T7", 366, 386, (20, 100)) > 2 * patient.rms("T7", 366, 386, (3, 12))


def test_wearables_clip_with_and_without_a_seizure():
    assert np.mean(np.abs(Patient("wearable").trace("TP10", 485, 535)) == 400) > 0.6
    assert np.mean(np.abs(Patient("wearable-seizure").trace("AF7", 345, 375)) == 400) > 0.33


def test_a_fast_onset_is_smaller_and_faster_than_the_background():
    patient = Patient("low-voltage-fast")
    assert patient.rms("LH3", 362, 372, (2, 100)) < 0.6 * patient.rms("LH3", 200, 350, (2, 100))
    assert patient.rms("LH3", 362, 372, (35, 100)) > 1.5 * patient.rms("LH3", 200, 350, (35, 100))


def test_the_early_seizure_is_no_more_regular_than_real_ones():
    patient = Patient("early-seizure")
    ((onset, end),) = patient.spans("seizure")
    windows = patient.trace("T8", onset, end, (1.5, 20)).reshape(-1, 512)
    lagged = np.fft.irfft(np.abs(np.fft.rfft(windows, 1024)) ** 2)
    assert 60 < onset < 120
    # By this measure the most regular of 21 seizures of the Siena corpus reaches 0.46.
    assert np.median(lagged[:, 25:153].max(axis=1) / lagged[:, 0]) < 0.46
