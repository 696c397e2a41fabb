# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel that moves within its frame: followed along the search, and then measured with hindsight."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import _link
from .layout import UNKNOWN, Modulation
from .sampling import MARGIN, low_pass, matched_filter
from .slips import DEEP, slips_in
from .smoothing import clear_mean, line_through, running_mean, smoothed, smoothed_about_line

BLOCK = _link.BLOCK
# The Doppler spreads of the common gain and of each tap, and the phase noise, in radians a symbol. Each
# search expects one of these, and the one that predicts its samples best is kept. The quick ones are tried
# only if the slow ones help.
_STILL = (5e-4, 0.0, 0.008)
_SLOW = ((5e-3, 3e-4, 0.025), (0.0, 4e-3, 0.015))
_QUICK = ((0.025, 3e-4, 0.05), (0.0, 0.018, 0.015))


class Decisions(NamedTuple):
    """outputs[k] is the sum over l of targets[k, l] times the centred point k - l, plus an error."""

    symbols: np.ndarray
    outputs: np.ndarray
    targets: np.ndarray
    error_powers: np.ndarray

    @classmethod
    def of(
        cls, symbols: np.ndarray, outputs: np.ndarray, targets: np.ndarray, powers: np.ndarray
    ) -> "Decisions":
        """From a target and a power for each block."""
        each = (
            np.repeat(values, BLOCK, axis=0)[: len(symbols)]
            for values in (targets.reshape(len(powers), -1), powers)
        )
        return cls(symbols, outputs, *each)

    def expected(self, centred: np.ndarray, first_tap: int = 0) -> np.ndarray:
        sent = lagged(centred[self.symbols], 0, self.targets.shape[1])
        return np.einsum("kl,kl->k", self.targets[:, first_tap:], sent[:, first_tap:])


class Track(NamedTuple):
    """One search. seen[k] is exp(j phases[k]) times its block's taps on the points from k - first back."""

    decisions: Decisions
    slips: list[tuple[int, float]]
    seen: np.ndarray
    slopes: np.ndarray
    taps: np.ndarray
    first: int
    phases: np.ndarray
    delays: np.ndarray
    misses: np.ndarray

    def loss(self, count: int) -> float:
        return float(np.log(running_mean(self.misses[:count], 32) + 1e-12).mean())


class Follower:
    def __init__(self, modulation: Modulation, samples_per_symbol: float, memory: int) -> None:
        self._modulation, self._period, self._memory = modulation, samples_per_symbol, memory
        self._each = 1 + (samples_per_symbol > 1)

    def tracks(
        self,
        raw: np.ndarray,
        match: "_link.Match",
        rotation: float,
        fitted: int,
        known: np.ndarray,
        count: int,
    ) -> list[Track]:
        """Searches that start from the `match` of the first `fitted` symbols, the best first."""
        period, each = self._period, self._each
        mixed = _link.turned(raw, match.carrier / period, -match.position)
        ends = match.position + period * np.array([-MARGIN, count + 3 * MARGIN])
        matched = _link.resample(
            mixed, matched_filter(period), ends, np.zeros(2), (count + 4 * MARGIN) * each
        )
        start = matched, low_pass(1, 1), MARGIN * each, each, rotation, match, fitted

        def follow(motion: tuple[float, float, float], lean: float = 0.0) -> Track:
            found, slips, seen, slopes, taps, *rest = _link.follow(
                *start, (*motion, lean), self._modulation.points, self._memory, known, count
            )
            return Track(Decisions.of(*found), slips, seen, slopes, taps.reshape(len(found[3]), -1), *rest)

        tracks = [follow(motion) for motion in (_STILL, *_SLOW)]
        losses = [track.loss(count) for track in tracks]
        if min(losses[1:]) < losses[0] + 0.01:
            tracks += map(follow, _QUICK)
        # A short word may leave the carrier so uncertain that the first decisions slip.
        doubt = match.noise_power / float(np.sum(np.abs(match.taps) ** 2) + 1e-30) / fitted
        if doubt > 1e-3 * self._modulation.least_distance:
            tracks += [follow(_STILL, lean) for lean in (-4.0, 4.0)]
        return sorted(tracks, key=lambda track: track.loss(count))

    def without_slips(self, track: Track, known: np.ndarray) -> Track:
        """Where known symbols showed a slip, turns back the decisions since the channel was weakest."""
        modulation, symbols, phases = self._modulation, track.decisions.symbols.copy(), track.phases.copy()
        places, step = np.flatnonzero(known != UNKNOWN), 2 * np.pi / modulation.symmetry
        for place, angle in track.slips:
            turn = step * round(angle / step)
            start = int(places[: np.searchsorted(places, place)].max(initial=-1)) + 1
            if turn and start < place:
                around = slice(start, place)
                clarity = running_mean(np.abs(track.seen[around]) ** 2, 8) / (
                    running_mean(track.misses[around], 8) + 1e-12
                )
                around = slice(start + int(clarity.argmin()), place)
                symbols[around] = modulation.nearest(modulation.points * np.exp(-1j * turn))[symbols[around]]
                phases[around] += turn
        return track._replace(decisions=track.decisions._replace(symbols=symbols), phases=phases)

    def across_fades(self, track: Track, hindsight: "Hindsight") -> Track | None:
        """The track with its decisions turned after each fade in which they slipped, if they did in any."""
        modulation = self._modulation
        if not (slips := hindsight.slips(modulation.symmetry, modulation.least_distance)):
            return None
        symbols = track.decisions.symbols.copy()
        outputs, taps = track.decisions.outputs.copy(), track.taps.copy()
        for block, turn in slips:
            symbols[BLOCK * block :] = modulation.nearest(modulation.points / turn)[symbols[BLOCK * block :]]
            outputs[BLOCK * block :] /= turn
            taps[block:] *= turn
        return track._replace(decisions=track.decisions._replace(symbols=symbols, outputs=outputs), taps=taps)

    def detect(self, hindsight: "Hindsight", known: np.ndarray) -> tuple[Decisions, float, float]:
        """A search through taps that each move. Also returns its loss, and Es/N0."""
        for _ in range(2):
            taps, noise, freedom = hindsight.moving_taps()
            found = _link.detect(
                hindsight.seen, taps, hindsight.first, noise, self._modulation.points, self._memory, known
            )
            if not hindsight.take(found[0]):
                break
        energy = np.mean(np.abs(taps) ** 2) * taps.shape[1] * (1 + abs(self._modulation.mean) ** 2)
        decisions = Decisions.of(*found)
        loss = loss_of(decisions.outputs - decisions.expected(self._modulation.centred), freedom)
        return decisions, loss, 10 * math.log10(energy / noise.mean() + 1e-10)


class Hindsight:
    """The channel under a track's first `count` decisions: fixed taps times a gain, plus what each tap adds.

    Attributes:
        seen: the track's samples, turned back by `angles`, which follow the carrier but no fade.
    """

    def __init__(self, track: Track, points: np.ndarray, count: int) -> None:
        self._points, self._count, self._blocks = points, count, -(-count // BLOCK)
        self.first, self._symbols = track.first, track.decisions.symbols[:0]
        phases = track.phases[:count]
        line = line_through(phases)
        self.angles = line + running_mean(running_mean(phases - line, 128), 128)
        back = np.exp(-1j * self.angles).astype(np.complex64)
        self.seen, self._slopes = track.seen[:count] * back, track.slopes[:count] * back
        self._seen, self._is_there = self._blocked(self.seen), self._blocked(np.ones(count, np.float32))
        taps = track.taps[: self._blocks] * np.exp(1j * (phases - self.angles)[::BLOCK, None]).astype(
            np.complex64
        )
        self._shape = taps[int(np.abs(taps).sum(axis=1).argmax())]
        for _ in range(3):  # The taps' principal component.
            self._shape = (taps @ self._shape.conj()).conj() @ taps
            self._shape /= np.linalg.norm(self._shape) + np.float32(1e-20)
        self._gain = taps @ self._shape.conj()
        self._apart = taps - self._gain[:, None] * self._shape
        self.take(track.decisions.symbols[:count])

    def take(self, symbols: np.ndarray) -> bool:
        """Fits the common gain to these decisions. Returns whether they are new."""
        if len(self._symbols) and np.count_nonzero(symbols != self._symbols) <= self._count // 500:
            return False
        self._symbols, self._sent = (
            symbols,
            self._blocked(lagged(self._points[symbols], self.first, len(self._shape))),
        )
        self._power = np.float32(np.mean(np.abs(self._points) ** 2))
        before = self._gain[:, None] * self._shape + self._apart
        for _ in range(2):
            gain, self._freedom = smoothed(self._measured_gain()[:, None])
            self._gain = gain[:, 0]
            pulls = self._pulls(self._gain[:, None] * self._shape)
            strength = np.vdot(self._gain, self._gain).real + np.float32(1e-20)
            shape = self._shape + self._gain.conj() @ pulls / strength
            # A tap stays as far as it stands out from its error.
            error = np.vdot(pulls, pulls).real / np.float32(pulls.size) / strength
            powers = np.abs(shape) ** 2
            least = np.minimum(2 * error, powers.max() / 2) + np.float32(1e-20)
            self._shape = shape * (1 - least / np.maximum(powers, least))
        self._apart = before - self._gain[:, None] * self._shape
        return True

    def gains(self) -> np.ndarray:
        """The common gain at each symbol, with a mean power of 1."""
        gain, sizes = self._gain, np.abs(self._gain)
        if sizes.min() > 0.4 * sizes.mean():  # Without a deep fade, level and phase each have their own pace.
            turned = self._measured_gain() * gain.conj() / sizes
            phases = smoothed_about_line(np.unwrap(np.angle(gain)) + turned.imag / sizes)
            gain = smoothed(turned.real[:, None])[0][:, 0] * np.exp(1j * phases)
        gains = self._spread(gain)
        return (gains / np.sqrt(np.mean(np.abs(gains) ** 2) + 1e-30)).astype(np.complex64)

    def delays(self) -> np.ndarray:
        """In symbols, by how much later each sample should have been taken."""
        errors, slopes = self._errors(self._gain[:, None] * self._shape), self._blocked(self._slopes)
        pulls = -(errors * slopes.conj()).real.mean(axis=1) / (np.mean(np.abs(slopes) ** 2) + 1e-20)
        return self._spread(smoothed(pulls[:, None])[0][:, 0].clip(-0.25, 0.25))

    def offset(self, carrier: float) -> complex:
        """The recording's DC, if it is clear and matters. `carrier` is what the track's samples lack."""
        errors = self._errors(self._gain[:, None] * self._shape).ravel()[: self._count]
        return clear_mean(errors * np.exp(1j * (self.angles + carrier * np.arange(self._count))))

    def moving_taps(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Each block's taps and noise power, and the taps' degrees of freedom."""
        common, axes = self._gain[:, None] * self._shape, np.eye(len(self._shape), dtype=np.complex64)
        for turn in range(3):
            along, freedom = smoothed((self._apart + self._pulls(common + self._apart)) @ axes.conj())
            self._apart = along @ axes.T
            if freedom < 2 * len(axes) and np.abs(along - along[0]).max() < 0.02 * np.abs(self._gain).max():
                break
            if not turn:  # A path moves several taps at once.
                axes = np.linalg.eigh(self._apart.T @ self._apart.conj())[1]
        taps, freedom = common + self._apart, freedom + self._freedom + np.count_nonzero(self._shape)
        powers = np.mean(np.abs(self._errors(taps, np.inf)) ** 2, axis=1) / max(
            1 - 1.5 * freedom / self._count, 0.3
        )
        return (
            taps,
            local_noise(powers, 48 // BLOCK) + 1e-4 * np.mean(np.abs(self._seen) ** 2) + 1e-20,
            freedom,
        )

    def is_fading(self) -> bool:
        """Whether what the taps add changes by a good part of the noise."""
        errors = self._errors(self._gain[:, None] * self._shape + self._apart)
        return bool(self._apart.var(axis=0).sum() > (0.1 + 30 / self._count) * np.mean(np.abs(errors) ** 2))

    def slips(self, symmetry: int, least_distance: float) -> list[tuple[int, complex]]:
        """The blocks at which a fade seems to have turned the taps, and the turns that would undo that."""
        powers = (np.abs(self._gain[:, None] * self._shape + self._apart) ** 2).sum(axis=1)
        if symmetry < 2 or powers.min() > DEEP * powers.mean():
            return []
        taps, noise, _ = self.moving_taps()
        # A phase loop takes over some of a fade's turning, which belongs to the taps' course.
        bends = np.exp(1j * (self.angles - line_through(self.angles))[::BLOCK, None])
        both = taps * bends, (taps + self._pulls(taps)) * bends
        return slips_in(*both, float(noise.mean()) / BLOCK, symmetry, least_distance / BLOCK)

    def _measured_gain(self) -> np.ndarray:
        pulls = self._pulls(self._gain[:, None] * self._shape)
        return self._gain + pulls @ self._shape.conj() / (
            np.vdot(self._shape, self._shape).real + np.float32(1e-12)
        )

    def _pulls(self, taps: np.ndarray) -> np.ndarray:
        """What each block's samples would add to each of its taps."""
        return np.einsum("bk,bkl->bl", self._errors(taps), self._sent.conj()) / (BLOCK * self._power)

    def _errors(self, taps: np.ndarray, limit: float = 2.5) -> np.ndarray:
        """[blocks, BLOCK], cut off at `limit` times their RMS value."""
        errors = (self._seen - np.einsum("bkl,bl->bk", self._sent, taps)) * self._is_there
        most = limit * math.sqrt(np.vdot(errors, errors).real / self._count + 1e-30)
        return errors if most == math.inf else errors * (most / np.maximum(np.abs(errors), most))

    def _blocked(self, values: np.ndarray) -> np.ndarray:
        padded = np.zeros((self._blocks * BLOCK, *values.shape[1:]), values.dtype)
        padded[: len(values)] = values
        return padded.reshape(self._blocks, BLOCK, *values.shape[1:])

    def _spread(self, values: np.ndarray) -> np.ndarray:
        return np.interp(np.arange(self._count), BLOCK * np.arange(self._blocks) + (BLOCK - 1) / 2, values)


def lagged(values: np.ndarray, first: int, width: int) -> np.ndarray:
    """[k, l] is values[k - first - l], or zero."""
    before = np.zeros(first + width - 1, values.dtype)
    return sliding_window_view(np.concatenate([before, values, np.zeros(-first, values.dtype)]), width)[
        :, ::-1
    ]


def loss_of(errors: np.ndarray, freedom: float) -> float:
    """The mean ln of an equaliser's error power, as it would be on symbols that it was not fitted to."""
    powers = errors.real**2 + errors.imag**2
    powers = powers[len(powers) % 16 :].reshape(-1, 16).mean(axis=1)
    return float(np.log(powers.clip(1e-5, 0.4)).mean()) + 2 * freedom / len(errors)


def local_noise(powers: np.ndarray, width: int) -> np.ndarray:
    """The power of the noise around each error's. It follows a burst, and little of what is only chance."""
    local = running_mean(powers, width)
    typical = np.median(local)
    return np.where(np.abs(local - typical) < 0.35 * typical, typical, local).astype(np.float32)
