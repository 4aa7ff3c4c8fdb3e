"""A subject's baselines as versioned JSON, and whether a signal still fits them."""

import hashlib
import json
from dataclasses import dataclass

import numpy as np
from pydantic_core import to_json

from streamrec.detection.gain import NOTABLE_BITS, shape_misfit
from streamrec.detection.settings import Config
from streamrec.detection.spectrum import THETA
from streamrec.errors import InputError
from streamrec.measures.medians import known_median
from streamrec.reading import Floats, Mask
from streamrec.stream import StreamInfo

BASELINE_VERSION = 1

_FIT_BITS = 0.75
_FITTING_CHANNELS = 0.75
# A seizure evolves while the monitor is away.
_SEIZURE_SLACK = 1.5
# Five times the power, which is where the presets' rules begin.
_LOUDER_BITS = 2.3
_ONLY_GAIN_BITS = 0.6


@dataclass(frozen=True, eq=False)
class StoredBaseline:
    """What :class:`Background` needs to go on where it left off.

    Attributes:
        steps: How many steps had been learnt.
        quantiles: The summary of the measures' baselines.
        spectrum: The usual spectrum, bands by channels.
        seizure: The spectrum of the last seconds, where a seizure alert was on.
        accepted: Whether a person called it normal, although it looks like a seizure.
    """

    steps: int
    quantiles: Floats
    spectrum: Floats
    seizure: Floats | None
    accepted: bool

    def fitting_channels(self, spectrum: Floats) -> Mask | None:
        """The channels on which ``spectrum`` is as it was; None where the signal as a whole is not."""
        for earlier, slack in ((self.spectrum, 1.0), (self.seizure, _SEIZURE_SLACK)):
            if earlier is None:
                continue
            levels = np.abs(known_median(spectrum - earlier))
            fitting: Mask = levels <= slack * NOTABLE_BITS
            enough = fitting.any() and fitting.sum() >= _FITTING_CHANNELS * np.isfinite(levels).sum()
            if enough and shape_misfit(spectrum - earlier) <= slack * _FIT_BITS:
                return fitting
        return None

    def is_exceeded_by(self, spectrum: Floats) -> bool:
        """Whether ``spectrum`` is louder in the way of a seizure, which a new gain would not be."""
        excess = spectrum - self.spectrum
        louder = excess[THETA].mean(axis=0) >= _LOUDER_BITS
        return bool(louder.sum() >= min(2, len(louder)) and shape_misfit(excess[:, louder]) > _ONLY_GAIN_BITS)

    def to_json(self, key: str) -> str:
        """One JSON object, with null for a value that is not known."""
        arrays = {"quantiles": self.quantiles, "spectrum": self.spectrum, "seizure": self.seizure}
        head = {"version": BASELINE_VERSION, "key": key, "steps": self.steps, "accepted": self.accepted}
        return (
            json.dumps(head)[:-1] + "".join(f', "{name}": {_listed(x)}' for name, x in arrays.items()) + "}"
        )

    @classmethod
    def from_json(
        cls, text: str, key: str, quantiles: tuple[int, ...], bands: int
    ) -> "StoredBaseline | None":
        """Read what :meth:`to_json` wrote, into arrays of that shape; None where it has another ``key``."""
        try:
            data = json.loads(text)
            if data["version"] > BASELINE_VERSION:
                raise InputError(f"The baseline has version {data['version']}. Upgrade streamrec to read it.")
            if data["key"] != key:
                return None

            def array(name: str, *shape: int) -> Floats:
                return np.array(data[name], dtype=np.float64).reshape(shape)

            seizure = None if data["seizure"] is None else array("seizure", bands, quantiles[-1])
            spectrum = array("spectrum", bands, quantiles[-1])
            accepted = data.get("accepted") is True
            return cls(int(data["steps"]), array("quantiles", *quantiles), spectrum, seizure, accepted)
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            raise InputError(f"This is no stored baseline, or a damaged one: {error!r}.") from None


def _listed(x: Floats | None) -> str:
    """A flat JSON list, to four digits. ``json`` would take ten times as long, for every bed of a ward."""
    if x is None:
        return "null"
    with np.errstate(all="ignore"):
        places = (3 - np.floor(np.log10(np.abs(np.where(x, x, 1))))).clip(max=300)
        # Only whole powers of ten are exact.
        up, down = 10 ** places.clip(min=0), 10 ** -places.clip(max=0)
        rounded = np.rint(x * up / down) * down / up
    return to_json(rounded.ravel().tolist(), inf_nan_mode="null").decode()


def baseline_key(info: StreamInfo, subject: str, config: Config, measures: list[str]) -> str:
    """A digest of all that the baselines of ``measures`` depend on. Thresholds are no part of it."""
    settings = config.model_dump(mode="json", include={"hop_s", "conditioning", "baseline", "measures"})
    del settings["baseline"]["max_age_s"]
    for name in config.models():
        del settings["measures"][name]
    parts = [info.name, subject, info.fs, info.labels, measures, settings]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()
