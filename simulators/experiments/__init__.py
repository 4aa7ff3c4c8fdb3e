"""The three papers' experiments, rerun. ``python -m simulators.experiments --help`` says how."""
