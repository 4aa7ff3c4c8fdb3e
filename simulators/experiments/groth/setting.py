"""The paper's settings for the Rössler systems, and the scores that the experiments share."""

import numpy as np
from scipy.stats import mannwhitneyu

from streamrec.measures.ordinal.coupling import order_coupling
from streamrec.reading import Floats

# The paper's delays of 1.9 and 0.9, in steps of 0.05. It gives no range of lags: this is half a period.
DELAY, FUNNEL_DELAY, MAX_LAG = 38, 18, 63
PERIOD = 121
LONG, SHORT = 40_000, 2_000
SEEDS = 12


def rho_pi(pair: Floats, delay: int = DELAY) -> float:
    """rho_pi of the two columns."""
    return order_coupling(pair[:, 0], pair[:, 1], delay=delay, max_lag=MAX_LAG)


def auc(higher: Floats, lower: Floats) -> float:
    """The chance that a value of ``higher`` exceeds one of ``lower``."""
    return float(mannwhitneyu(higher, lower).statistic / (len(higher) * len(lower)))


def separation(higher: Floats, lower: Floats) -> float:
    """The distance between the means, in pooled standard deviations."""
    return float((higher.mean() - lower.mean()) / np.sqrt((higher.var(ddof=1) + lower.var(ddof=1)) / 2))


def listed(values: Floats | list[float], form: str) -> str:
    """The values in one format, between commas."""
    return ", ".join(format(value, form) for value in values)
