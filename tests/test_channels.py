import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamrec import open_recording
from streamrec.channel_types import is_other_stream, other_signal
from streamrec.channels import Channel, Overrides, distinct_labels, select, with_known_types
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
    "-#2|GSR1|Not Used|label|DC3-DC4|HEO|VEOU|LEye|Oeil G|Evt1|DIN1|Pat Btn|ErrorFlag|PHO|xyz+|"
    "31 Keyboard"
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


@pytest.mark.parametrize(
    ("eeg", "others"),
    [
        ("TP9|AF7", "Right AUX|HeadBandOn|HSI_TP9|Battery|OPTICS1"),  # Muse
        (
            "AF3|T7",
            "Timestamp|Counter|Interpolate|HardwareMarker|Markers|RAW_CQ|FUNC_ID|Q0|Q1|Q2|Q3|MAGX",
        ),  # Emotiv
        ("EEG 1|EEG 2", "Accelerometer X|Gyroscope Z|Battery Level|Counter|Validation Indicator"),  # Unicorn
        ("EEG1|EEG2", "ACC1|ACC2|ACC3|GYR1|GYR2|GYR3|BAT|CNT|VALID|DT|TRIG"),
        ("P7|Pz|A2|ExG 1", "ACC8|ACC9|ACC10|Packet Counter|TRIGGER"),  # Cognionics
        ("Fp1|Cz", "AUX_1|ACC_X|ACC_Y|ACC_Z|DeviceTrigger|STETriggerIn|SampleCounter"),  # LiveAmp
        ("Fp1|M1", "AccX|GyroY|QuatW|QuatX"),  # mBrainTrain
        ("P3|A1", "CM|X1|X2|X3|TRG|Time_Offset|ADC_Status|ADC_Sequence"),  # Wearable Sensing
        ("A1|B32|EX1", "Sync1|Trig1|AUX1|AIB1"),  # BioSemi
        ("ACC1|ACC2|ACC3|LA1|X1|X2|X3|Q0|Q1|Q2|Q3|Q4|CM1", "EKG"),  # depth contacts
    ],
)
def test_only_a_headsets_eeg_is_taken_though_it_types_every_channel_so(eeg, others):
    labels = f"{eeg}|{others}".split("|")
    assert [labels[at] for at in choose_channels(labels, types=["EEG"] * len(labels))[0]] == eeg.split("|")


def test_stream_types_of_other_signals_are_told_from_those_that_may_be_eeg():
    other = "ACC|Accelerometer|GYRO|GYR|PPG|Markers|Telemetry|Motion|Quality|Contact-Quality|EEG-Quality"
    other += "|Band-Power|Performance-Metrics|AUX|ECG|EMG|Gaze|NIRS|Audio|FFT|Impedance|BAT|CNT|ACC+GYRO"
    assert [kind for kind in other.split("|") if not is_other_stream(kind)] == []
    maybe = "|EEG|eeg|ExG|LFP|iEEG|ECoG|signal|Data|Raw|misc|EEG+ACC"
    assert list(filter(is_other_stream, maybe.split("|"))) == []


def test_unlabelled_channels_get_a_warning_until_the_user_has_spoken():
    def warned(**overrides):
        return "--channels" in " ".join(select([Channel("", 250, "uV")] * 3, Overrides(**overrides)).notes)

    assert (warned(), warned(channels=["ch1", "ch2"]), warned(labels=["a", "b", "c"])) == (True, False, False)


def test_an_unlabelled_unicorn_is_known_by_its_name():
    def taken(name):
        return select(with_known_types(name, [Channel("", 250)] * 17), Overrides()).positions

    assert (taken("UN-2021.05.36"), taken("amplifier")) == ([*range(8)], [*range(17)])


def test_labels_name_a_files_channels_with_or_without_its_time_column(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,a,b,c\n" + "".join(f"{i / 100},1,2,3\n" for i in range(50)))
    for labels in (["C3", "-", "C4"], ["t", "C3", "ECG", "C4"]):
        recording = open_recording(path, labels=labels)
        assert (recording.info.labels, next(recording.blocks()).samples[0].tolist()) == (("C3", "C4"), [1, 3])
    assert open_recording(path, labels=["T3", "Cz", "T4"], channels=["T8"]).info.labels == ("T4",)
    for labels, message in ((["C3", "C4"], "2 names for 4 channels"), (["C3", "", "C4"], "empty name")):
        with pytest.raises(InputError, match=message):
            open_recording(path, labels=labels)


@pytest.mark.parametrize(
    ("eeg", "others"),
    [
        ("EEG FP1-LE|EEG FP2-LE", "DC1-DC|DC2-DC|EEG LUC-LE|EEG RLC-LE|SUPPR|BURSTS|EEG RESP1-REF"),  # TUH
        ("EEG Fp1|EEG F3|EEG Cz", "PLET|MK|1|2|SPO2"),  # Siena
        ("POL G11|POL G12|POL E1|POL E2", "POL $G11|POL $A1|POL E|POL DC09"),  # Nihon Kohden
        ("F3-M2|C3-M2|O1-M2", "E1-M2|E2-M2"),  # sleep
        ("Fp1|Cz|Pz|O1|E1|E2|E3|IO5", "MKR+|PULS+|BEAT+|DC"),
        ("1|2|3|Cz", "EKG"),
    ],
)
def test_a_clinics_other_inputs_are_left_out(eeg, others):
    labels = f"{eeg}|{others}".split("|")
    assert [labels[at] for at in choose_channels(labels)[0]] == eeg.split("|")


@pytest.mark.parametrize("given", [3, np.array("T7")])
@pytest.mark.parametrize("name", ["channels", "labels"])
def test_what_is_no_list_of_labels_is_refused(name, given):
    with pytest.raises(InputError, match=f"{name} must be labels"):
        Overrides(**{name: given})
