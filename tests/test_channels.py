import mne
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec.channel_types import other_signal
from streamrec.channels import Channel, Overrides, distinct_labels, select
from streamrec.errors import InputError

EEG = (
    "LFP1|ch3|0|LA1|A1|E12|AF3|EEG Fpz-Cz|T8-P8|T8-P8-1|Fc5.|EXG Channel 0|EXG1|RAW_TP9|ECoG 12|SP1|PG2|"
    "X1|EEG|LOC3|ACC2|ACC|LACC1|TEMP4|HR2|PR1|LAT1|A'7|Grid 33|EEG Temp L|E1-M2|Channel 1|Hippocampus|CA1|"
    "mPFC|DG|Left parietal|RTP10|LMT2|SMA1|M1|S1|V1|Cz (eyes closed)|STN 0-1|MOT1|CQ1|AUD2|EEG(sec)|"
    "Motor cortex"
)
OTHER = (
    "EKG|ECG ECG1|EEG EKG1-REF|VEOGo|LEOG|EOG horizontal|LOC-ROC|EEG ROC-REF|EMG submental|Chin1|Status|"
    "STI 014|DIG DTRIG|Trigger|Marker0|Event marker|EDF Annotations|Sample Index|timestamps|Time:512Hz|"
    "Unnamed: 0|COUNTER|Accel Channel 0|AccX|acc_y|Gyro_Z|Right AUX|SpO2|SaO2|HR|Pulse|Resp oro-nasal|"
    "Temp rectal|PHOTIC-REF|IBI|Battery|HSI_TP9|CQ_AF3|Delta_TP9|POW.AF3.Theta|POL DC01|POL $A1|-|--0|.|"
    "-#2|GSR1|Not Used|label"
)


def choose_channels(labels, wanted=None, types=None):
    kinds = types or [None] * len(labels)
    chosen = select(
        [Channel(label, 256, "uV", kind) for label, kind in zip(labels, kinds, strict=True)],
        Overrides(wanted),
    )
    return chosen.positions, chosen.skipped


def test_electrodes_and_unknown_labels_are_eeg():
    assert [label for label in EEG.split("|") if other_signal(label)] == []


@pytest.mark.parametrize(
    "cap", ["biosemi256", "biosemi64", "GSN-HydroCel-257", "easycap-M1", "brainproducts-RNP-BA-128"]
)
def test_no_electrode_of_a_standard_cap_is_dropped(cap):
    assert choose_channels(mne.channels.make_standard_montage(cap).ch_names)[1] == ()


def test_other_signals_are_recognised():
    assert [label for label in OTHER.split("|") if not other_signal(label)] == []


def test_skipped_channels_are_named_with_a_reason():
    positions, skipped = choose_channels(["Cz", "EKG", "x", "y", "z", "Pz"])
    assert positions == [0, 5]
    assert [(s.label, s.reason) for s in skipped[:2]] == [
        ("EKG", "not EEG: ECG"),
        ("x", "not EEG: a motion sensor"),
    ]


def test_stated_types_count_unless_all_are_vague():
    labels = ["a", "b", "c", "d", "ECG"]
    assert choose_channels(labels, types=["EEG", "eog", "misc", "ecog", "EEG"])[0] == [0, 3]
    assert choose_channels(labels, types=["misc", "stim", "misc", "misc", "misc"])[0] == [0, 2, 3]


def test_wanted_channels_come_in_the_order_and_any_spelling_asked_for():
    labels = ["EEG T3-Ref", "EKG", "Cz", "Cz"]
    assert choose_channels(labels, ["ekg", "T7", "Cz#2", "Cz", "t3"])[0] == [1, 0, 3, 2]


@pytest.mark.parametrize(
    ("labels", "wanted", "message"),
    [
        (["Fp1", "Fp2"], ["Fp3"], "Did you mean"),
        (["Fp1-Ref", "Fp1-LE"], ["Fp1"], "could be 'Fp1-Ref' or 'Fp1-LE'"),
        (["Fp1"], [], "empty"),
        (["ECG", "Status"], None, "No usable EEG.*ECG.*--channels"),
    ],
)
def test_what_cannot_be_chosen_is_explained(labels, wanted, message):
    with pytest.raises(InputError, match=message):
        choose_channels(labels, wanted)


@given(st.lists(st.sampled_from(["", "a", "a#2", "a#3", "ch1", "ch2", " a"])))
def test_labels_become_distinct_and_stay_so(labels):
    distinct = distinct_labels(labels)
    assert len(set(distinct)) == len(labels)
    assert distinct_labels(distinct) == distinct
