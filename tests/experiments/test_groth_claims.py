"""The claims of Groth (2005) that hold, on fewer seeds."""

import numpy as np
import pytest

from simulators.experiments.groth import invariance, locking, seizures, tongue
from simulators.experiments.groth.setting import LONG, rho_pi
from streamrec.sources.simulated.rossler import coupled_rossler

CLAIMS = {
    "locking": lambda: locking.coherent_findings(3),
    "funnel": lambda: locking.funnel_findings(4),
    "invariance": lambda: invariance.measure(2)[0],
    # The whole grid: on a coarser one the AUC under noise is too rough for its criterion.
    "tongue": lambda: (
        tongue.tongue_findings(tongue.scan()) + tongue.noise_findings(tongue.scan(), tongue.separations())
    ),
}


@pytest.mark.parametrize("name", CLAIMS)
def test_the_claims_on_rossler_systems_hold(name):
    findings = CLAIMS[name]()
    assert findings
    assert [finding for finding in findings if not finding.holds] == []


@pytest.mark.parametrize(("coupling", "expected"), [(0, 0), (0.02, 0.03), (0.05, 0.25)])
def test_rho_pi_agrees_with_an_independent_run(coupling, expected):
    assert rho_pi(coupled_rossler(LONG, coupling=coupling)[0]) == pytest.approx(expected, abs=0.015)


def test_the_verdicts_on_seizures_follow_the_scores():
    assert [found.holds for found in seizures.findings(np.array([[0.9, 0.6, 0.7]] * 3))] == [True, True]
    assert [found.holds for found in seizures.findings(np.array([[0.7, 0.6, 0.8]] * 3))] == [False, False]


def test_rho_pi_separates_scalp_seizures_best(shared):
    paths = sorted((shared / "eeg").glob(seizures.PATTERN))
    aucs = seizures.scores([seizures.course(seizures.load(path), (8, 13)) for path in paths])
    assert seizures.findings(aucs)[1].holds
