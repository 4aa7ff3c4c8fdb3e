"""A model's weights: fitted to examples, and corrected by marks. Both are deterministic."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from river import linear_model, optim

from streamrec.detection.model import Model
from streamrec.reading import Floats

_ROUNDS = 1000
_CORRECTIONS = 500
# A corrected score lies this far on the right side of the threshold.
_MARGIN = 0.15
# Marks may move the weights by this share of their length.
_FURTHEST = 1.0


def fit_weights(wanted: Floats, background: Floats, penalty: float) -> Floats:
    """Class-balanced logistic regression of two sets of rows. Only the weights' direction has a meaning."""
    scale = np.maximum(background.std(axis=0), 0.05)
    regression = linear_model.LogisticRegression(
        optim.SGD(optim.schedulers.InverseScaling(1 / penalty, power=1)), l2=penalty, intercept_lr=0.02
    )
    rng = np.random.default_rng(0)
    orders = [np.resize(rng.permutation(len(rows)), _ROUNDS) for rows in (wanted, background)]
    for first, second in zip(wanted[orders[0]] / scale, background[orders[1]] / scale, strict=True):
        regression.learn_one(dict(enumerate(first.tolist())), True)
        regression.learn_one(dict(enumerate(second.tolist())), False)
    weights = regression.weights
    fitted: Floats = np.array([weights[at] for at in range(len(scale))]) / scale
    return fitted


@dataclass(frozen=True, eq=False)
class Example:
    """The features around one alert, steps by features.

    Attributes:
        before: The background ahead of it.
        onset: Its first seconds.
        during: The whole of it, or its first half minute.
    """

    before: Floats
    onset: Floats
    during: Floats


def corrected(
    model: Model, marks: Sequence[tuple[Example, bool]], threshold: float = 1.0
) -> tuple[Model, list[bool]]:
    """``model`` after ``marks``, in their order, and whether each could be followed.

    An alert marked false is to stay under ``threshold``, and a true one to pass it in its first seconds.
    A mark is passed over if that would undo an earlier one or the model's own examples, or move it too far.
    """
    # Scaled so that the threshold is 1.
    start = weights = np.array(model.weights) / threshold
    over, under = (np.reshape(rows, (-1, len(start))) for rows in (model.seizures, model.background))
    # A threshold that the user has moved may leave some of them on the other side.
    over, under = over[over @ start > 1], under[under @ start < 1]
    followed = []
    for example, is_seizure in marks:
        if is_seizure:
            clearest = example.onset[np.argsort(example.onset @ start, kind="stable")[-1:]]
            calm = example.before[example.before @ weights < 1]
            wanted = np.vstack([over, clearest]), np.vstack([under, calm])
        else:
            wanted = over, np.vstack([under, example.during])
        found = _separating(weights, *wanted)
        followed.append(
            found is not None and np.linalg.norm(found - start) <= _FURTHEST * np.linalg.norm(start)
        )
        if found is not None and followed[-1]:
            weights, (over, under) = found, wanted
    return model.with_weights(weights * threshold), [bool(each) for each in followed]


def _separating(weights: Floats, over: Floats, under: Floats) -> Floats | None:
    """Weights near ``weights`` that score ``over`` above 1 and ``under`` below; None if none are found."""
    rows, sides = np.vstack([over, under]), np.repeat([1.0, -1.0], [len(over), len(under)])
    # Each passive-aggressive step is the smallest change that gives one row its wanted score.
    regression = linear_model.PARegressor(mode=0, eps=0.0, learn_intercept=False)
    regression.weights.update(enumerate(weights.tolist()))
    for _ in range(_CORRECTIONS):
        room = sides * (rows @ weights - 1)
        if room.min(initial=1.0) > 1e-3:
            return weights
        worst = int(room.argmin())
        if not rows[worst].any():
            break
        regression.learn_one(dict(enumerate(rows[worst].tolist())), 1 + _MARGIN * sides[worst])
        weights = np.array([regression.weights[at] for at in range(len(weights))])
    return None
