import tomllib

import pytest

from streamrec import bundled
from streamrec.detection.settings import load_config
from streamrec.errors import InputError


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "mine.toml"
    path.write_bytes(text.encode(encoding))
    return load_config(path)


@pytest.mark.parametrize("name", bundled.presets())
def test_every_preset_loads_and_can_be_written_out(name):
    config = load_config(name)
    assert config.rules
    assert load_config(config.to_table()) == config.model_copy(update={"extends": None})


def test_a_file_changes_only_what_it_names(tmp_path):
    scalp = load_config("scalp")
    config = load(tmp_path, "[rules]\nprecursors = false\n[rules.rhythmic]\nchannels = 5\n")
    assert config.rules["rhythmic"] == scalp.rules["rhythmic"].model_copy(update={"channels": 5})
    assert "precursors" not in config.rules
    assert config.measures == scalp.measures


def test_a_file_without_rules_says_so(tmp_path, caplog):
    assert not load(tmp_path, '[measures.length]\nkind = "line_length"\n').rules
    assert 'add extends = "scalp"' in caplog.text


def test_a_measure_can_be_added_to_a_preset(tmp_path):
    config = load(tmp_path, 'extends = "scalp"\n[measures.length]\nkind = "line_length"\n')
    assert config.outputs() == (*load_config("scalp").outputs(), "length")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, line_end):
    text = '# in µV\nsensitivity = 1.5\n[conditioning]\nchannels = ["Tête"]\n'.replace("\n", line_end)
    config = load(tmp_path, text, encoding)
    assert (config.sensitivity, config.conditioning.channels) == (1.5, ("Tête",))


def test_paths_in_a_ward_are_relative_to_its_file(tmp_path):
    (tmp_path / "bed.toml").write_text("")
    ward = load(
        tmp_path, '[[streams]]\nsource = "a.edf"\nconfig = "bed.toml"\n[[streams]]\nsource = "lsl://b"'
    )
    assert [(s.source, s.config) for s in ward.streams] == [
        (str(tmp_path / "a.edf"), str(tmp_path / "bed.toml")),
        ("lsl://b", None),
    ]


RULE = '[rules.mine]\nkind = "ictal"\nall = [{%s}]'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sensitivty = 2", "unknown key 'sensitivty'. Did you mean 'sensitivity'"),
        ("[baseline]\nwindow = 3", "baseline: unknown key 'window'. Did you mean 'window_s'"),
        ("hop_s = -1", "hop_s: should be greater than or equal to 0.005, not -1"),
        ("hop_s = nan", "hop_s: should be a finite number"),
        ("sensitivity = 1,5", "line 1.*decimal point"),
        ("", "sets nothing"),
        ("extends = “scalp”", "straight quotes"),
        ("version = 2", "Upgrade streamrec"),
        ('extends = "scapl"', "Did you mean 'scalp'"),
        ('extends = "~nobody_at_all/x.toml"', "no preset or config file"),
        ('extends = "mine.toml"', "leads back to itself"),
        ("[conditioning]\nband_hz = [30, 3]", "conditioning.band_hz: .*low below high"),
        ('[measures.m]\nkind = "rqaa"', "measures.m: unknown kind 'rqaa'. Did you mean 'rqa'"),
        ('[measures.m]\nkind = "band_power"', "measures.m.band_hz: is required"),
        ('[measures.m]\nkind = "rqa"\ndimm = 3', "measures.m: unknown key 'dimm'. Did you mean 'dim'"),
        ('[rules.mine]\nkind = "ictl"', "Did you mean 'ictal'"),
        ('[rules.mine]\nkind = "ictal"', "needs a condition"),
        (RULE % 'measure = "rythm", above = 1', "rules.mine: no measure .* Did you mean 'rhythm'"),
        (RULE % 'measure = "rhythm"', r"rules.mine.all\[1\]: give exactly one"),
        (RULE % 'measure = "rhythm", scale = "ratio", above = 0.5', "must be above 1"),
    ],
)
def test_a_mistake_is_named_with_its_cure(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


# Every key of version 1 outside the measures' own. Later releases must read it with the same meaning.
VERSION_1 = """
version = 1
sensitivity = 1.1
hop_s = 0.5
streams = [{ source = "lsl://a", name = "bed", config = "rodent", channels = ["C3"] }]
quality = { bridge_s = 0.1, flat_s = 0.4, clipped_fraction = 0.3, mains_ratio = 99, persist_s = 5 }
baseline = { warmup_s = 10, window_s = 100, slow_window_s = 900, lag_s = 5 }

[conditioning]
channels = ["C3", "C4"]
reference = "average"
bipolar = []
notch_hz = [50]
band_hz = [1, 40]
difference = true
rate_hz = 100
min_fs_hz = 80

[measures.p]
kind = "band_power"
window_s = 3
filter_hz = [1, 30]
rate_hz = 80
band_hz = [3, 8]
relative_to_hz = [1, 20]

[rules.r]
kind = "preictal"
all = [{ measure = "p", scale = "z", above = 3, quantile = 0.6 }]
any = [{ measure = "p", scale = "absolute", below = 0.9, quantile = 0.5 }]
channels = 2
channel_fraction = 0.1
smooth_s = 3
persist_s = 2
speedup = 2
release = 0.6
release_s = 40
refractory_s = 10
max_s = 200
repeats = 2
within_s = 90
rise_max_s = 12
"""


def test_version_1_is_read_whole(tmp_path):
    def with_keys_of(old, new):
        """``new`` without the keys that later releases have added."""
        if isinstance(old, dict):
            return {key: with_keys_of(old[key], new[key]) for key in old}
        return list(map(with_keys_of, old, new)) if isinstance(old, list) and len(old) == len(new) else new

    written = tomllib.loads(VERSION_1)
    assert with_keys_of(written, load(tmp_path, VERSION_1).to_table()) == written


def test_a_config_that_removes_measures_loads_although_the_preset_has_found_more_use_for_them():
    gone = {"rules": {"rhythmic": False}, "measures": {"rhythm": False}}
    config = load_config({"extends": "scalp", **gone})
    assert config.baseline.doubtful_if == ()
    assert "rhythm" not in [condition.measure for condition in config.rules["precursors"].all]
    with pytest.raises(InputError, match="no measure is called 'rhythm'"):
        load_config({"extends": "scalp", "measures": {"rhythm": False}})


@pytest.mark.parametrize(
    ("table", "cure"), [({"version": "1"}, "Leave out the quotes"), ({"extends": ""}, "extends is empty")]
)
def test_a_quoted_number_and_an_empty_parent_are_told_their_cure(table, cure):
    with pytest.raises(InputError, match=cure):
        load_config(table)
