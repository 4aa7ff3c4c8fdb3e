import pytest

from streamrec.electrodes import canonical


@pytest.mark.parametrize(
    "spellings",
    [
        [
            "Fp1",
            "FP1",
            "EEG Fp1-Ref",
            "EEG FP1-LE",
            "Fp1.",
            " fp1 ",
            "POL Fp1",
            "Fp1 (µV)",
            "EEG.Fp1",
            "Fp1_REF",
        ],
        ["T3", "T7", "EEG T3-REF", "T7.."],
        ["T4-T6", "T8-P8", "EEG T8 - P8", "EEG T4-EEG T6"],
        ["TP9", "RAW_TP9"],
    ],
)
def test_spellings_of_one_electrode_meet(spellings):
    assert len(set(map(canonical, spellings))) == 1


def test_different_channels_stay_apart():
    labels = [
        "Fp1",
        "Fp1-F7",
        "F7-Fp1",
        "Fp1#2",
        "FT3",
        "FT7",
        "T3",
        "C3-A2",
        "C3",
        "EEG",
        "REF",
        "A'1",
        "A1",
    ]
    assert len(set(map(canonical, labels))) == len(labels)
