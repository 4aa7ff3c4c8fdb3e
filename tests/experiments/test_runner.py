import subprocess
import sys
from pathlib import Path

import matplotlib.image

from simulators.experiments import runner

DOCS = Path(__file__).parents[2] / "docs"


def test_a_run_prints_what_the_page_shows_and_draws_its_figure(tmp_path, capsys):
    assert runner.main(["structure-oscillations", "--out", str(tmp_path / "new")]) == 0
    printed = capsys.readouterr().out
    page = (DOCS / "experiments.md").read_text(encoding="utf-8")
    rows = [line.strip("| ").split(" | ") for line in printed.splitlines() if "**" in line]
    assert len(rows) == 3
    for *_, measured, verdict in rows:
        assert f"| {measured} | {'yes' if verdict == '**holds**' else '**no**'} |" in page
    assert matplotlib.image.imread(tmp_path / "new" / "structure-oscillations.png").std() > 0.1


def test_experiments_without_their_data_are_skipped_with_the_reason(tmp_path, capsys):
    assert runner.main(["microelectrode", "--data", str(tmp_path), "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert printed.count("Skipped") == 2
    assert "bonn.npz" in printed
    assert not any(tmp_path.iterdir())


def test_an_unknown_name_gets_the_nearest(capsys):
    assert runner.main(["structure-lorentz"]) == 2
    assert "Did you mean 'structure-lorenz'" in capsys.readouterr().err


def test_the_page_shows_every_experiment():
    page = (DOCS / "experiments.md").read_text(encoding="utf-8")
    assert [one.name for one in runner.discover() if f"figures/{one.name}.png" not in page] == []


def test_the_plot_extra_is_enough():
    absent = "sys.modules.update(dict.fromkeys(['edfio', 'mne', 'pandas', 'psutil', 'pytest']))"
    script = f"import sys; {absent}; from simulators.experiments.runner import discover; discover()"
    subprocess.run([sys.executable, "-c", script], cwd=DOCS.parent, check=True)
