"""A ward through mosquitto into one monitor, and the number of streams at which that breaks.

A run of less than a minute is mostly warm-up, and has too few alerts to time.
"""

import argparse
from functools import partial

from benchmarks.load import BLOCK, Outcome, patient, run_load
from benchmarks.measuring import Figure, at_most, hardware, print_figures, print_table, quantity

P99_MS = 250.0
RAMP = (96, 128, 160, 192, 256, 320, 384, 512, 768, 1024)


def why_broken(outcome: Outcome) -> str:
    """Which target a run missed and what was exhausted; empty where it met them all."""
    if outcome.analysed < outcome.sent:
        symptom = "samples lost"
    elif outcome.fault_alerts:
        symptom = "overload or signal_lost raised"
    elif outcome.delay_ms(99) > P99_MS or outcome.worst_lag_s > 1:
        symptom = "alerts late"
    else:
        return ""
    if outcome.sender_late_s > 1:
        return f"{symptom}: the benchmark's own sender fell {outcome.sender_late_s:.0f} s behind"
    if outcome.monitor_cores > 0.8:
        return f"{symptom}: the monitor's Python code, which runs on one core at a time, fills that core"
    return f"{symptom}: with CPU to spare in the monitor, so bursts or other processes held it up"


def main(arguments: list[str] | None = None) -> None:
    """Run the ward, then the ramp."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=64)
    parser.add_argument("--seconds", type=float, default=600, help="0 leaves this run out")
    parser.add_argument("--ramp-seconds", type=float, default=75, help="for each step; 0 leaves the ramp out")
    parser.add_argument("--in-step", action="store_true", help="every stream's steps end at the same moment")
    parser.add_argument("--qos", type=int, choices=(0, 1), default=1, help="of the blocks")
    options = parser.parse_args(arguments)
    info, signal = patient()
    run = partial(run_load, info, signal, in_step=options.in_step, qos=options.qos)
    print(hardware(), end="\n\n")

    if options.seconds:
        outcome = run(streams=options.streams, seconds=options.seconds)
        print_figures(
            f"{options.streams} streams of {len(info.labels)} channels at {info.fs:g} Hz, in blocks of "
            f"{BLOCK}, for {options.seconds:g} s",
            [
                at_most("Samples lost or dropped", outcome.sent - outcome.analysed, 0),
                at_most("overload and signal_lost alerts", outcome.fault_alerts, 0),
                Figure("Seizure and pre-ictal alerts timed", str(len(outcome.delays_ms))),
                Figure("Deciding sample to subscriber, median", quantity(outcome.delay_ms(50), "ms")),
                at_most("Deciding sample to subscriber, p99", outcome.delay_ms(99), P99_MS, "ms"),
                at_most("The monitor's peak memory", outcome.peak_mb, 2000, "MB"),
                Figure("The monitor's CPU", quantity(outcome.monitor_cores, "cores")),
            ],
        )
    if options.ramp_seconds:
        rows = []
        for streams in (step for step in RAMP if step > options.streams):
            outcome = run(streams=streams, seconds=options.ramp_seconds)
            figures = (outcome.delay_ms(99), outcome.worst_lag_s, outcome.monitor_cores, outcome.rig_cores)
            rows.append(
                (streams, *map(quantity, (*figures, outcome.peak_mb)), why_broken(outcome) or "holds")
            )
            if why_broken(outcome):
                break
        print(f"## More streams, for {options.ramp_seconds:g} s each\n")
        print_table(
            ("streams", "p99, ms", "worst lag, s", "monitor, cores", "senders, cores", "MB", "verdict"), rows
        )


if __name__ == "__main__":
    main()
