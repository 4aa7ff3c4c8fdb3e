"""What is usual for a subject: the baselines, kept true through a bad start and changes of the equipment."""

from collections import deque
from math import inf

import numpy as np

from streamrec.detection import bad_contact, gain
from streamrec.detection.baseline import Baseline, Counts
from streamrec.detection.settings import Config
from streamrec.detection.spectrum import THETA, steps_per_spectrum
from streamrec.detection.stored_baseline import StoredBaseline
from streamrec.measures.medians import known_median
from streamrec.reading import Floats, Mask, Reading

# For so long, a baseline may still be that of a bad start.
_YOUNG_S = 600.0
_JUDGE_EVERY_S = 4
_REVIEW_EVERY_S = 8
# One blink does not undo an explanation that has held for some seconds.
_EXPLAINED_FOR_S = 4
_LATELY_S = 6
_ELECTRODES_ON_S = 12
# The median of so many seconds outlasts the pauses of most burst suppression.
_UNPLUGGED_S = 40
# The aftermath of a seizure can look like a rise of gain for minutes, and then like a fall.
_EPISODE_BEFORE_GAIN_S = 180.0
_AFTERMATH_S = 600.0
_FAR_QUIETER_BITS, _FAR_QUIETER_S = 5.0, 10
# A stored baseline that the signal does not fit is held against it for this long.
_STORED_FOR_S = 1800.0

_LIKE_A_SEIZURE = "the baseline itself looks like a seizure"
_ONLY_NOISE = "the baseline is loud noise, as from electrodes that are not on"
_FAR_QUIETER = "the signal is far quieter than the baseline that was learnt at the start"
_LOUDER_THAN_STORED = "the signal is far louder than the stored baseline: a seizure, or another subject"


class Background:
    """Keeps the baselines of one subject's measures, and that of its spectrum, which shows what has changed.

    Attributes:
        measures: The names of the measures that have a baseline.
        baseline: Theirs.
        explained: The channels whose change looks like the equipment's doing. They start no episode.
        step_at: When that change began, if it is a step of gain.
        noisy: The channels that are covered by noise, or hold nothing else.
        rescaled: Whether the last step corrected the baselines for a new gain.
        doubt: Why a seizure might not stand out from the baselines; empty where nothing says so.
        restored: Whether the baselines go on from stored ones.
    """

    def __init__(self, config: Config, channels: int, unit: str | None = None) -> None:
        self._settings, self._unit = config.baseline, unit
        relative = [
            (condition.measure, rule.kind)
            for rule in config.rules.values()
            for condition in rule.conditions
            if condition.scale != "absolute"
        ]
        doubting = [condition.measure for condition in config.baseline.doubtful_if]
        self.measures = list(dict.fromkeys([measure for measure, _ in relative] + doubting))
        self._exponents = np.array([config.gain_exponent(measure) for measure in self.measures])
        ictal = [measure for measure, kind in dict.fromkeys(relative) if kind == "ictal"]
        self._amplitude_free = self.rows_of([m for m in ictal if not config.gain_exponent(m)])
        self._doubting = self.rows_of(doubting)
        self.baseline = Baseline(config.baseline, config.hop_s, (len(self.measures), channels))
        self._spectra: Baseline | None = None
        # The usual spectrum of each channel when it last held EEG. NaN while its baseline is young.
        self._eeg: Floats = np.full((1, channels), np.nan)
        self._hop_s, self._spectrum_s = config.hop_s, steps_per_spectrum(config.hop_s) * config.hop_s
        # The time, the spectrum and the amplitude-free measures of each recent second.
        self._latest: deque[tuple[float, Floats, Floats]] = deque(maxlen=gain.LOOK_BACK_S)
        self._t = self._judged_at = self._reviewed_at = 0.0
        self._warming = True
        self._young_until = np.full(channels, np.nan)
        self._explained_s = np.zeros(channels, dtype=np.int64)
        self._seizure_since: float | None = None
        self._seizure_at = self._held_at = self._risen_at = -inf
        self._risen_bits = np.zeros(channels)
        self._stored: StoredBaseline | None = None
        self._stored_until = inf
        self._accepted = False
        self.explained: Mask = np.zeros(channels, dtype=np.bool_)
        self.noisy: Mask = np.zeros(channels, dtype=np.bool_)
        self.rescaled = self.restored = False
        self.step_at = -inf
        self.doubt = ""

    def rows_of(self, measures: list[str]) -> Counts:
        """Where ``baseline`` keeps ``measures``."""
        return np.array([self.measures.index(measure) for measure in measures], dtype=np.int64)

    def judge(self, reading: Reading, *, has_evidence: bool) -> None:
        """Look at what has changed, and correct the baselines where they are certainly wrong.

        That is done every second while a rule ``has_evidence`` or a question is open, and else less often.
        """
        self._t, self.rescaled = reading.t, False
        if reading.spectrum is None:
            return
        if self._spectra is None:
            fast = self._settings.model_copy(update={"slow_window_s": 0.0})
            self._spectra = Baseline(fast, self._spectrum_s, reading.spectrum.shape, _YOUNG_S)
        self._latest.append((reading.t, reading.spectrum, self._values(reading)[self._amplitude_free]))
        in_question = has_evidence or self.doubt or self._stored or self._warming or self.explained.any()
        if in_question or reading.t - self._judged_at >= _JUDGE_EVERY_S:
            self._judged_at = reading.t
            self._judge(self._spectra)

    def learn(self, reading: Reading, *, in_seizure: bool, rules_hold: bool) -> None:
        """Give the baselines the good channels of ``reading``, unless it is of a seizure.

        ``in_seizure`` lasts through pauses and the refractory time, and ``rules_hold`` does not.
        """
        if rules_hold:
            self._held_at = reading.t
        if in_seizure:
            self._seizure_at = reading.t
        self._seizure_since = (self._seizure_since or reading.t) if in_seizure else None
        learn = ~(self.explained | in_seizure)
        parts = [(self.baseline, self._values(reading))]
        if self._spectra and reading.spectrum is not None:
            parts.append((self._spectra, np.exp2(reading.spectrum)))
        for baseline, values in parts:
            if in_seizure:
                baseline.take_back()
            if any(reading.faults):
                values[:, [bool(fault) for fault in reading.faults]] = np.nan
            baseline.update(reading.t, values, learn)

    def accept_as_normal(self, since_t: float) -> None:
        """Make the signal since ``since_t`` all that is known, and doubt it no more."""
        self._relearn(np.ones_like(self.explained), since_t)
        self._stored, self._accepted, self._seizure_at = None, True, -inf
        self.doubt, self.restored = "", False

    def store(self, *, half_warm: bool = False) -> StoredBaseline | None:
        """The baselines as they stand; None where they are not learnt yet, or are in doubt."""
        if self._spectra is None or self._stored or self.doubt:
            return None
        spectrum = np.log2(np.median(self._spectra.summary(half_warm=half_warm)[:, 0], axis=0))
        if np.isnan(spectrum).all():
            return None
        seizure = self._lately(_LATELY_S) if self._seizure_since and self._latest else None
        summary = self.baseline.summary(half_warm=half_warm)
        return StoredBaseline(self.baseline.steps_known(), summary, spectrum, seizure, self._accepted)

    def offer(self, stored: StoredBaseline) -> None:
        """Go on from ``stored`` as soon as the signal is seen to fit it."""
        self._stored, self._stored_until = stored, inf

    def _judge(self, spectra: Baseline) -> None:
        lately = self._lately(_LATELY_S)
        exceeds_stored = self._try_stored(spectra, lately)
        usual = np.log2(spectra.medians())
        self._warming = bool(np.isnan(usual).all())
        self._young_until[np.isnan(self._young_until) & ~np.isnan(usual[0])] = self._t + _YOUNG_S

        self.explained[:] = self.noisy[:] = False
        levels = known_median(self._lately(3) - usual)
        if directions := [sign for sign in (1, -1) if (sign * levels >= gain.NOTABLE_BITS).any()]:
            self.rescaled = self._follow_gain(spectra, usual, directions)
            if not self.rescaled:
                self._follow_noise(spectra, lately, usual)
        held_s = np.clip(self._explained_s + np.where(self.explained, 1, -1), 0, _EXPLAINED_FOR_S)
        self._explained_s = held_s * (not self.rescaled)
        self.explained |= self._explained_s > 0
        if not self.explained.any():
            self.step_at = -inf

        self.doubt = _LOUDER_THAN_STORED if exceeds_stored else self._doubt(usual)
        self.noisy |= self._without_eeg(usual)
        if self.doubt or self._t - self._reviewed_at >= _REVIEW_EVERY_S:
            self._reviewed_at = self._t
            suspect = self._young() | bad_contact.is_white(usual) | (self.doubt == _LIKE_A_SEIZURE)
            if suspect.any():
                self._drop_loud_start(spectra, suspect)

    def _values(self, reading: Reading) -> Floats:
        return np.array([reading.values[m] for m in self.measures], np.float64).reshape(
            -1, len(self.explained)
        )

    def _lately(self, seconds: int) -> Floats:
        latest = self._latest
        return known_median(np.array([latest[-1 - back][1] for back in range(min(seconds, len(latest)))]))

    def _young(self) -> Mask:
        return ~(self._t > self._young_until)

    def _try_stored(self, spectra: Baseline, lately: Floats) -> bool:
        """Take up the stored baselines if they fit. Returns whether they put the new ones in doubt."""
        stored = self._stored
        if stored is None or sum(not np.isnan(latest[1]).all() for latest in self._latest) < _LATELY_S:
            return False
        self._stored_until = min(self._stored_until, self._t + _STORED_FOR_S)
        if (channels := stored.fitting_channels(lately)) is not None:
            self.baseline.restore(np.where(channels, stored.quantiles, np.nan), stored.steps)
            seconds = stored.steps * self._hop_s
            spectra.restore_median(np.where(channels, np.exp2(stored.spectrum), np.nan), round(seconds))
            self._young_until = np.where(channels, self._t + _YOUNG_S - seconds, np.nan)
            self._stored, self.restored, self._accepted = None, True, stored.accepted
            return False
        learnt = np.log2(spectra.medians())
        if np.isnan(learnt).all():
            return False
        if self._t > self._stored_until or not stored.is_exceeded_by(learnt):
            self._stored = None
        return self._stored is not None

    def _follow_gain(self, spectra: Baseline, usual: Floats, directions: list[int]) -> bool:
        """Note the channels whose gain may have changed. Returns whether the baselines were rescaled."""
        times, latest, free = map(np.array, zip(*self._latest, strict=True))
        deviations = (free - self.baseline.medians(self._amplitude_free)) / self.baseline.spread(
            self._amplitude_free
        )
        for direction in directions:
            change = gain.gain_change(latest - usual, deviations, direction)
            if change is None:
                continue
            self.explained |= change.channels
            if change.sudden:
                self.step_at = float(times[-change.seconds])
            if direction > 0:
                waits = self._seizure_since and self._t - self._seizure_since < _EPISODE_BEFORE_GAIN_S
            elif change.sudden:
                # A step down while ictal rules hold may be the seizure's end. A later one is not.
                waits = self._t - min(self._held_at, self._seizure_at) < change.seconds
            else:
                waits = self._t - self._seizure_at < _AFTERMATH_S
            if change.certain and not waits:
                before_t = times[-change.seconds] - self._spectrum_s
                bits, self._seizure_at = change.bits, -inf
                if direction < 0 and self._t - self._risen_at < _EPISODE_BEFORE_GAIN_S:
                    # That rise may have been a seizure, and this its aftermath. It is only taken back.
                    bits, self._seizure_at = np.maximum(bits, -self._risen_bits), self._t
                self._risen_at, self._risen_bits = self._t if direction > 0 else -inf, bits
                self.baseline.scale(np.exp2(np.outer(self._exponents / 2, bits)), before_t)
                spectra.scale(np.exp2(bits), before_t)
                self._latest = deque(list(self._latest)[-1:], maxlen=gain.LOOK_BACK_S)
                return True
        return False

    def _follow_noise(self, spectra: Baseline, lately: Floats, usual: Floats) -> None:
        self.noisy = bad_contact.under_noise(lately, usual) & ~self.explained
        self.explained |= self.noisy
        young = self._young() & (self._seizure_since is None)
        if (young & bad_contact.is_white(usual)).any():
            connected = young & bad_contact.electrodes_on(self._lately(4), usual)
            self.explained |= connected
            connected &= bad_contact.electrodes_on(self._lately(2 * _ELECTRODES_ON_S), usual)
            if connected.any():
                self._relearn(connected, self._t - _ELECTRODES_ON_S + 2)

    def _without_eeg(self, usual: Floats) -> Mask:
        """The channels that hold only noise. They are reported, and the rules still see them."""
        unplugged = bad_contact.unplugged(self._lately(_UNPLUGGED_S), self._eeg)
        eeg = np.where(bad_contact.is_white(usual) | self._young(), np.nan, usual)
        self._eeg = np.where(unplugged | np.isnan(usual), self._eeg, eeg)
        # Where nearly all channels are loud noise, the doubt says so.
        if self._unit == "uV" and self.doubt != _ONLY_NOISE:
            return unplugged | bad_contact.only_loud_noise(usual)
        return unplugged

    def _relearn(self, channels: Mask, since_t: float) -> None:
        for baseline in filter(None, (self.baseline, self._spectra)):
            baseline.relearn(channels, since_t)
        self._young_until[channels], self._explained_s[channels] = np.nan, 0
        self._eeg[:, channels] = np.nan

    def _drop_loud_start(self, spectra: Baseline, suspect: Mask) -> None:
        times, powers = spectra.past()
        shortest = round(self._settings.warmup_s / self._spectrum_s) + 3
        if len(times) <= shortest:
            return
        loud = bad_contact.loud_start(np.log2(powers), shortest) * suspect
        if loud.any():
            # The next window still holds a part of the loud stretch.
            before_t = np.where(loud > 0, times[loud + 1], -inf)
            self.baseline.forget(before_t)
            spectra.forget(before_t)

    def _doubt(self, usual: Floats) -> str:
        # Without a unit, it may as well be a quiet test signal, in which a seizure would be found.
        if self._unit == "uV" and (~bad_contact.only_loud_noise(usual)).sum() < min(2, len(self.explained)):
            return _ONLY_NOISE
        if self._settings.doubtful_if:
            # A rule may be judged a step before these measures have warmed up.
            conditions = self._settings.doubtful_if
            levels = np.array([condition.quantile for condition in conditions])
            medians = self.baseline.quantiles(self._doubting, levels, early=True)[0]
            holds = [
                c.direction * (row - c.threshold) > 0 for c, row in zip(conditions, medians, strict=True)
            ]
            like_a_seizure = np.count_nonzero(np.all(holds, axis=0)) >= min(2, len(self.explained))
            # A person's word stands for as long as the signal stays as they saw it.
            self._accepted &= bool(like_a_seizure or np.isnan(medians).all())
            if like_a_seizure and not self._accepted:
                return _LIKE_A_SEIZURE
        if self._young().any() and self._t - self._seizure_at > _AFTERMATH_S and not self.rescaled:
            fall = known_median((usual - self._lately(_FAR_QUIETER_S))[THETA].mean(axis=0) * self._young())
            if fall >= _FAR_QUIETER_BITS:
                return _FAR_QUIETER
        return ""
