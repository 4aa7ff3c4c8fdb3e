"""What is usual for a subject: the baselines, kept true through a bad start and changes of the equipment.

The spectrum's level follows the gain and its shape does not, which tells the equipment from the brain.

- A loud start (fitting, floating inputs, a seizure): in the first 10 minutes, a first part that is far
  louder than the rest is dropped, about 30 s after it ends.
- A start before the electrodes are on: white noise, then a louder spectrum that falls with frequency.
  Everything is learnt anew.
- A step of gain or impedance: all bands step alike, and rho_pi stays. Alerts are held back while that is
  possible, and the baselines are rescaled once it is certain, after 10 s or more. A drift has no step, so it
  must fit closely and on all channels, for 44 s.
- A bad contact: the usual spectrum under a flat floor. The channels are bad, and are not learnt.
- An input without EEG: white noise. The channels are bad, but the rules still see them.
"""

from math import inf
from typing import Any

import numpy as np

from streamrec.detection import background_checks as checks
from streamrec.detection import bad_contact, gain
from streamrec.detection.baseline import Baseline
from streamrec.detection.settings import Config
from streamrec.detection.spectrum import median_spectrum, steps_per_spectrum
from streamrec.detection.stored_baseline import StoredBaseline
from streamrec.reading import Floats, Mask

_ELECTRODES_ON_S = 12
_EPISODE_BEFORE_GAIN_S = 180.0
# A stored baseline that the signal does not fit is held against it for this long.
_STORED_FOR_S = 1800.0


class Background:
    """Keeps the baselines of one subject's measures, and that of its spectrum, which shows what has changed.

    The kernels of ``background_checks`` do the routine work. This class makes the rare corrections.

    Attributes:
        measures: The names of the measures that have a baseline.
        baseline: Theirs.
        powers: That of the spectrum.
        restored: Whether the baselines go on from stored ones.
    """

    def __init__(self, config: Config, channels: int, bands: int, unit: str | None = None) -> None:
        relative = [
            (condition.measure, rule.kind)
            for rule in config.rules.values()
            for condition in rule.conditions
            if condition.scale != "absolute"
        ]
        doubtful = config.baseline.doubtful_if
        self.measures = list(dict.fromkeys([m for m, _ in relative] + [c.measure for c in doubtful]))
        self._exponents = np.array([config.gain_exponent(measure) for measure in self.measures])
        free = [m for m, kind in dict.fromkeys(relative) if kind == "ictal" and not config.gain_exponent(m)]
        self._hop_s, self._spectrum_s = config.hop_s, steps_per_spectrum(config.hop_s) * config.hop_s
        # A condition has a quantile in each window. A spread and a median take three.
        quantiles = 2 * len(relative) + len(doubtful) + 3 * len(self.measures)
        self.baseline = Baseline(config.baseline, config.hop_s, (len(self.measures), channels), 0, quantiles)
        fast = config.baseline.model_copy(update={"slow_window_s": 0.0})
        self.powers = Baseline(fast, self._spectrum_s, (bands, channels), checks.YOUNG_S, bands)
        seconds = gain.LOOK_BACK_S * 3 // 2
        self.arrays = checks.State(
            np.zeros(1, checks.STATUS),
            np.zeros(channels, checks.CHANNEL),
            np.array([(0, free.index(m) if m in free else -1) for m in self.measures], checks.MEASURE),
            np.array(
                [(self.measures.index(c.measure), c.quantile, c.direction, c.threshold) for c in doubtful],
                checks.DOUBTFUL,
            ),
            np.full((bands, channels), np.nan),
            np.full((bands, channels), np.nan),
            np.empty(seconds),
            np.empty((seconds, bands, channels)),
            np.empty((seconds, len(free), channels)),
        )
        status, self._channels = self._status, self.arrays.channels
        status["step_at"] = status["seizure_at"] = status["held_at"] = -inf
        status["microvolts"], status["warming"] = unit == "uV", True
        status["shortest_quiet"] = round(config.baseline.warmup_s / self._spectrum_s) + 3
        self._channels["young_until"] = np.nan
        self._risen_at, self._risen_bits = -inf, np.zeros(channels)
        self._stored: StoredBaseline | None = None
        self._stored_until = inf
        self.restored = False

    @property
    def _status(self) -> Any:
        return self.arrays.status[0]

    @property
    def explained(self) -> Mask:
        """The channels whose change looks like the equipment's doing. They start no episode."""
        return self._channels["explained"]

    @property
    def doubt(self) -> str:
        """Why a seizure might not stand out from the baselines; empty where nothing says so."""
        return checks.DOUBTS[int(self._status["doubt"])]

    @property
    def step_at(self) -> float:
        """When the change of the ``explained`` channels began, if it is a step of gain."""
        return float(self._status["step_at"])

    def accept_as_normal(self, since_t: float) -> None:
        """Make the signal since ``since_t`` all that is known, and doubt it no more."""
        self._relearn(np.ones_like(self.explained), since_t)
        self.offer(None)
        self._status["accepted"], self._status["seizure_at"], self._status["doubt"] = True, -inf, 0
        self.restored = False

    def store(self, *, half_warm: bool = False) -> StoredBaseline | None:
        """The baselines as they stand; None where they are not learnt yet, or are in doubt."""
        if not self._status["stop"] or self._stored or self.doubt:
            return None
        spectrum = np.log2(np.median(self.powers.summary(half_warm=half_warm)[:, 0], axis=0))
        if np.isnan(spectrum).all():
            return None
        seizure = self._lately(checks.LATELY_S) if self._status["seizure_since"] else None
        summary, accepted = self.baseline.summary(half_warm=half_warm), bool(self._status["accepted"])
        return StoredBaseline(self.baseline.steps_known(), summary, spectrum, seizure, accepted)

    def offer(self, stored: StoredBaseline | None) -> None:
        """Go on from ``stored`` as soon as the signal is seen to fit it."""
        self._stored, self._stored_until, self._status["has_stored"] = stored, inf, stored is not None

    def try_stored(self) -> None:
        """Take up the stored baselines if they fit, or note whether they put the new ones in doubt."""
        stored, t = self._stored, float(self._status["t"])
        seconds_known = (~np.isnan(checks.latest(self.arrays, gain.LOOK_BACK_S)).all(axis=(1, 2))).sum()
        if stored is None or seconds_known < checks.LATELY_S:
            return
        self._stored_until = min(self._stored_until, t + _STORED_FOR_S)
        if (channels := stored.fitting_channels(self._lately(checks.LATELY_S))) is not None:
            self.baseline.restore(np.where(channels, stored.quantiles, np.nan), stored.steps)
            seconds = stored.steps * self._hop_s
            self.powers.restore_median(np.where(channels, np.exp2(stored.spectrum), np.nan), round(seconds))
            self._channels["young_until"] = np.where(channels, t + checks.YOUNG_S - seconds, np.nan)
            self.offer(None)
            self.restored, self._status["accepted"] = True, stored.accepted
            return
        learnt = np.log2(self.powers.medians())
        if np.isnan(learnt).all():
            return
        if t > self._stored_until or not stored.is_exceeded_by(learnt):
            self.offer(None)
        self._status["exceeds_stored"] = self._stored is not None

    def follow_change(self) -> bool:
        """Note the channels whose gain or contact has changed. Returns whether it rescaled the baselines."""
        self._status["rescaled"] = rescaled = self._follow_gain()
        if not rescaled:
            self._follow_noise()
        return rescaled

    def drop_loud_start(self) -> None:
        """Forget the steps that were found to be a channel's loud start."""
        times, loud = self.powers.past()[0], self._channels["loud"]
        # The next window still holds a part of the loud stretch.
        before_t = np.where(loud > 0, times[loud + 1], -inf)
        self.baseline.forget(before_t)
        self.powers.forget(before_t)

    def _lately(self, seconds: int) -> Floats:
        return median_spectrum(checks.latest(self.arrays, seconds))

    def _follow_gain(self) -> bool:
        status, t = self._status, float(self._status["t"])
        spectra = checks.latest(self.arrays, gain.LOOK_BACK_S)
        deviations = checks.deviations(self.arrays, self.baseline.arrays)
        for direction in [1] * bool(status["rises"]) + [-1] * bool(status["falls"]):
            change = gain.gain_change(spectra, self.arrays.usual, deviations, direction)
            if change is None:
                continue
            self._channels["explained"] |= change.channels
            began_t = self.arrays.times[status["stop"] - change.seconds]
            if change.sudden:
                status["step_at"] = began_t
            if direction > 0:
                waits = status["seizure_since"] and t - status["seizure_since"] < _EPISODE_BEFORE_GAIN_S
            elif change.sudden:
                # A step down while ictal rules hold may be the seizure's end. A later one is not.
                waits = t - min(status["held_at"], status["seizure_at"]) < change.seconds
            else:
                waits = t - status["seizure_at"] < checks.AFTERMATH_S
            if change.certain and not waits:
                bits, status["seizure_at"] = change.bits, -inf
                if direction < 0 and t - self._risen_at < _EPISODE_BEFORE_GAIN_S:
                    # That rise may have been a seizure, and this its aftermath. It is only taken back.
                    bits, status["seizure_at"] = np.maximum(bits, -self._risen_bits), t
                self._risen_at, self._risen_bits = t if direction > 0 else -inf, bits
                self.baseline.scale(np.exp2(np.outer(self._exponents / 2, bits)), began_t - self._spectrum_s)
                self.powers.scale(np.exp2(bits), began_t - self._spectrum_s)
                status["first"] = status["stop"] - 1
                return True
        return False

    def _follow_noise(self) -> None:
        usual, t = self.arrays.usual, float(self._status["t"])
        self._channels["noisy"] = (
            bad_contact.under_noise(self._lately(checks.LATELY_S), usual) & ~self.explained
        )
        self._channels["explained"] |= self._channels["noisy"]
        young = ~(t > self._channels["young_until"])
        if not self._status["seizure_since"] and (young & bad_contact.is_white(usual)).any():
            connected = young & bad_contact.electrodes_on(self._lately(4), usual)
            self._channels["explained"] |= connected
            connected &= bad_contact.electrodes_on(self._lately(2 * _ELECTRODES_ON_S), usual)
            if connected.any():
                self._relearn(connected, t - _ELECTRODES_ON_S + 2)

    def _relearn(self, channels: Mask, since_t: float) -> None:
        self.baseline.relearn(channels, since_t)
        self.powers.relearn(channels, since_t)
        self._channels["young_until"][channels], self._channels["explained_s"][channels] = np.nan, 0
        self.arrays.eeg[:, channels] = np.nan
