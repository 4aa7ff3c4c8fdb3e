"""How much sooner `streamrec learn` alerts than the preset, on real recordings that it has not seen.

Each recording is left out in turn. A config is learnt from the subject's others, and a Detector runs it on
the one left out. The figures do not depend on the machine.
"""

import argparse
import tomllib
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from benchmarks.measuring import DATA_HELP, Figure, at_most, print_figures, print_table, quantity
from streamrec.alert import Alert
from streamrec.channels import Overrides
from streamrec.detection.settings import load_config
from streamrec.detection.subjects import SubjectList, new_detector
from streamrec.episode import episodes_of
from streamrec.evaluation.learning import learn_subject, result_of
from streamrec.evaluation.learning_text import config_table, config_text
from streamrec.evaluation.sessions import MeasureSessions, Session
from streamrec.offline.inputs import find_inputs
from streamrec.offline.subject_recordings import plan_for
from streamrec.sources.files import open_recording

# Files, preset, and the percentage of the preset's time that is the target.
SUBJECTS = (("mouse_lfp_*", "scalp", 60), ("mouse_lfp_*", "rodent", 60), ("siena_PN00-*", "scalp", None))


def alerts_when_left_out(session: Session, sessions: Sequence[Session]) -> list[Alert]:
    """The alerts of the config that the command's defaults make of the other sessions."""
    learnt = learn_subject([s for s in sessions if s is not session], false_an_hour=2, horizon_s=300)
    config = load_config(tomllib.loads(config_text(config_table(learnt), "")))
    recording = open_recording(session.recording)
    detector = new_detector(recording.info, config)
    return [alert for block in recording.blocks() for alert in detector.update(block.samples)]


def compare(paths: Sequence[Path], preset: str, target: float | None) -> list[Figure]:
    """Print each seizure's delays, and give the subject's figures."""
    items, wanted = find_inputs(list(map(str, paths))), SubjectList(preset)
    tasks = [MeasureSessions(item, plan_for(item, wanted, Overrides())) for item in items]
    sessions = [task.run(lambda share: None).sessions[0] for task in tasks]
    alerts = [alerts_when_left_out(session, sessions) for session in sessions]
    before = result_of(sessions, [session.preset["ictal"] for session in sessions])
    early = result_of(sessions, [episodes_of(own, "early") for own in alerts])
    first = result_of(sessions, [episodes_of(own, "early") + episodes_of(own, "ictal") for own in alerts])

    names = [f"{Path(s.recording).stem} at {onset:g} s" for s in sessions for onset, _ in s.seizures]
    rows = zip(names, before.delays, early.delays, first.delays, strict=True)
    header = ("seizure", f"`{preset}`, s", "early alert, s", "first alert with `learn`, s")
    print_table(header, [["missed" if cell is None else cell for cell in row] for row in rows])
    both = [pair for pair in zip(before.delays, first.delays, strict=True) if None not in pair]
    share = 100 * median(new for _, new in both) / median(old for old, _ in both)
    name = f"median first alert, of the preset's, on the {len(both)} seizures that both find"
    false = f"{early.false_an_hour:.1f} ({early.false} in {early.background_s / 60:.0f} min)"
    return [
        at_most(name, share, target, "%") if target else Figure(name, quantity(share, "%")),
        Figure("false early alerts an hour", false),
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.learning", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="the same as --data")
    parser.add_argument("--data", type=Path, default=Path("data"), help=DATA_HELP)
    options = parser.parse_args(arguments)
    folder = options.folder or options.data
    if (folder / "continuous").is_dir():
        folder /= "continuous"
    for pattern, preset, target in SUBJECTS:
        if len(paths := sorted(folder.glob(f"{pattern}.edf"))) < 2:
            parser.error(f"{folder} lacks the recordings {pattern}.edf. Give --data {DATA_HELP}.")
        print_figures(f"Learning {pattern} from `{preset}`", compare(paths, preset, target))


if __name__ == "__main__":
    main()
