import sys
from math import inf

import pytest

from streamrec import bundled
from streamrec.errors import InputError
from streamrec.monitor.source_list import open_sources
from streamrec.sources.source import SourceFinder


def ward_file(folder, text):
    (folder / "ward.toml").write_text(text)
    return str(folder / "ward.toml")


def test_streams_of_a_config_join_those_of_the_command_line_with_their_own_settings(tmp_path):
    (tmp_path / "slow.toml").write_text("hop_s = 2")
    config = ward_file(
        tmp_path,
        """
        [[streams]]
        source = "sim://demo"
        name = "mouse"
        config = "slow.toml"
        channels = ["T7"]
        [[streams]]
        source = "mqtt://127.0.0.1:1/eeg/+"
        """,
    )
    first, wildcard = open_sources(["sim://demo"], config, sensitivity=2, channels=["C3", "C4"], speed=inf)
    configs = [subject.config() for subject in (*first.subjects, *wildcard.subjects)]
    assert [config.hop_s for config in configs] == [1, 2, 1]
    assert {config.sensitivity for config in configs} == {2}
    assert isinstance(wildcard.source, SourceFinder)
    assert first.source.recording.info.labels == ("C3", "C4", "T7")
    assert [(s.stream, s.channels) for s in first.subjects] == [("demo", ("C3", "C4")), ("mouse", ("T7",))]
    assert not first.source.live


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_file_name_in_a_legacy_encoding_gives_a_name_that_can_be_published(tmp_path):
    path = tmp_path / "caf\udce9.toml"
    path.write_bytes(bundled.scenarios()["demo"].read_bytes())
    (bed,) = open_sources([f"sim://{path}"])
    assert bed.source.name.encode() == rb"caf\udce9"


def test_sources_of_one_name_are_told_apart():
    first, second = open_sources(["mqtt://127.0.0.1:1/eeg/bed", "mqtt://127.0.0.1:2/eeg/bed"])
    assert second.source.name == f"{first.source.name}-2"


@pytest.mark.parametrize(
    ("sources", "text", "options", "message"),
    [
        ([], "", {}, "nothing to monitor"),
        ([""], "", {}, "empty"),
        (["sim://demo", "sim://demo"], "", {}, "twice"),
        ([], '[[streams]]\nsource = "lsl://a"\nname = "x"\n' * 2, {}, "Two streams are named 'x'"),
        (["lsl://a"], "", {"speed": 2}, "apply to files"),
        (["lsl://a"], "", {"fs": 1e6}, "from 1 to 100000 Hz"),
        ([], '[[streams]]\nsource = "lsl://a"\nunit = "g"', {}, "streams]], unit must be"),
        (["sim://demo"], "", {"speed": 0}, "positive"),
        (["sim://demo"], "[conditioning]\nmin_fs_hz = 1000", {}, "demo: .*256"),
    ],
)
def test_a_ward_that_cannot_work_is_refused_before_it_starts(tmp_path, sources, text, options, message):
    with pytest.raises(InputError, match=message):
        open_sources(sources, ward_file(tmp_path, text) if text else "scalp", **options)


def test_a_streams_own_rate_unit_and_labels_come_before_the_options(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n" + "1,2\n3,5\n" * 20)
    entry = f"[[streams]]\nsource = '{tmp_path / 'a.csv'}'\n"
    config = ward_file(
        tmp_path, f"{entry}name = 'own'\nfs = 200\nunit = 'mV'\nlabels = ['C3', 'C4']\n{entry}"
    )
    infos = [bed.source.recording.info for bed in open_sources([], config, fs=250, labels=["O1", "O2"])]
    assert [(i.fs, i.unit, i.labels) for i in infos] == [(200, "uV", ("C3", "C4")), (250, None, ("O1", "O2"))]
