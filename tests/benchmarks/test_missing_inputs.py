import sys

import pytest

from benchmarks import __main__ as every
from benchmarks import detector, learning


@pytest.mark.parametrize("benchmark_module", [detector, learning])
def test_without_recordings_it_says_where_they_come_from(benchmark_module, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        benchmark_module.main(["--data", str(tmp_path)])
    assert "Public data" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        ("file,subject\n", "needs the columns"),
        ("file\tsubject\n", "lists no EDF"),
        ("\ufefffile\tsubject\r\nquiet/a.edf\tA\r\n", "a.edf is missing"),
    ],
)
def test_a_manifest_is_checked_before_any_work(manifest, message, tmp_path, capsys):
    (tmp_path / "manifest.tsv").write_bytes(manifest.encode())
    with pytest.raises(SystemExit, match="2"):
        detector.main(["--data", str(tmp_path)])
    assert message in capsys.readouterr().err


def test_a_benchmark_that_lacks_a_package_is_left_out(tmp_path, monkeypatch, capsys):
    (folder := tmp_path / "benchmarks").mkdir()
    (folder / "__init__.py").touch()
    (folder / "needy.py").write_text("import not_installed\ndef main(): ...\n")
    (folder / "plain.py").write_text("def main(): ...\nif __name__ == '__main__': open('ran', 'w')\n")
    monkeypatch.setattr(every, "FOLDER", folder)
    monkeypatch.setattr(sys, "argv", ["benchmarks", "needy", "plain"])
    every.main()
    assert "needy is left out: it needs not_installed" in capsys.readouterr().out
    assert (tmp_path / "ran").exists()
