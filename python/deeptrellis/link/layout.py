# SPDX-License-Identifier: GPL-3.0-or-later
"""What is known of a frame before it arrives: its modulation, and which symbols stand where."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..learn.arrays import to_labels
from .constellations import points_of

MIN_SYMBOLS, MAX_PREAMBLES = 16, 16
UNKNOWN = -1
# A run is regular if it repeats within so many symbols, for so many. So many of it stay with the sync word.
_PERIOD, _RUN, _KEPT = 8, 48, 32


class Modulation:
    """rotation: degrees by which each symbol is turned further than the one before.

    With differential coding, the symbol n turns the phase by the angle from point 0 to point n.
    """

    def __init__(self, constellation: Any, rotation: float, differential: bool) -> None:
        if not isinstance(rotation, Real) or not -180 <= rotation <= 180:
            raise ValueError(f"the rotation is in degrees a symbol, from -180 to 180, not {rotation!r:.40}")
        points = points_of(constellation)
        self.points: np.ndarray = points
        self.order: int = len(points)
        self.mean: complex = complex(points.mean())
        self.rotation: float = math.radians(rotation)
        self.centred: np.ndarray = points - np.complex64(self.mean)
        self.is_real: bool = abs(np.mean(self.centred**2)) > 0.6
        self.least_distance: float = float(np.sort(np.abs(points[:, None] - points), axis=1)[:, 1].min() ** 2)
        self.symmetry: int = next(n for n in (self.order, 8, 4, 2, 1) if self._is_kept_by(2 * np.pi / n))
        self.is_differential: bool = bool(differential)
        if differential:
            if self.symmetry != self.order:
                raise ValueError("differential coding needs PSK: points evenly spaced on a circle")
            # after[a, step] is the point that follows point a.
            self._after: np.ndarray = self.nearest(points[:, None] * points / points[0])

    def nearest(self, values: np.ndarray) -> np.ndarray:
        return np.abs(values[..., None] - self.points).argmin(axis=-1).astype(np.uint8)

    def encoded(self, steps: np.ndarray) -> np.ndarray:
        """The points that carry these symbols, up to a common turn."""
        if not self.is_differential:
            return steps.astype(np.uint8)
        angles = np.angle(self.points / self.points[0]).astype(float)
        return self.nearest(self.points[0] * np.exp(1j * np.cumsum(angles[steps])))

    def decoded(self, sent: np.ndarray) -> np.ndarray:
        """The reverse. The first symbol has no step."""
        if not self.is_differential:
            return sent
        return np.r_[sent[:1], self._after.argsort(axis=1)[sent[:-1], sent[1:]]].astype(np.uint8)

    def step_bits(self, costs: np.ndarray) -> np.ndarray:
        """The steps' soft bits [n, bits], from -ln P of the points [n, points]."""
        chances = np.exp(-np.minimum(costs, 80, dtype=float))
        before = np.vstack([chances[:1], chances[:-1]])
        steps = np.stack([(before * chances[:, after]).sum(axis=1) for after in self._after.T], axis=1)
        bits = np.arange(self.order)[:, None] >> np.arange(self.order.bit_length() - 1)[::-1] & 1
        return np.log((steps @ bits) / (steps @ (1 - bits))).astype(np.float32)

    def _is_kept_by(self, angle: float) -> bool:
        turned = self.points * np.exp(1j * angle)
        return bool(np.abs(turned - self.points[self.nearest(turned)]).max() < 0.02)


class Layout:
    """The frames that have one preamble. They are received from `before` symbols ahead of `word`.

    Attributes:
        preamble: the points' numbers. `word` is the same from its useful part on.
        known: int16, for each symbol that is received: its point's number, or UNKNOWN.
        dropped: the first symbols of the preamble, which are not received.
    """

    def __init__(
        self,
        modulation: Modulation,
        number: int,
        symbols: np.ndarray,
        payload: np.ndarray,
        lead: int,
        is_inverted: bool = False,
    ) -> None:
        self.number, self.lead, self.is_inverted = number, lead, is_inverted
        self.preamble = modulation.encoded(symbols ^ is_inverted)
        start, self.useful = _useful_part(self.preamble)
        self.word, self.dropped = self.preamble[start:], 0 if lead else start
        self.spare = int(lead > 0 and modulation.is_differential)  # The first step needs a symbol before it.
        unknown = np.full(self.spare + lead, UNKNOWN)
        self.known = np.r_[unknown, self.preamble[self.dropped :], payload].astype(np.int16)
        self.before, self.head = len(unknown) + start - self.dropped, len(self.known) - len(payload)

    def payload(self, values: np.ndarray) -> np.ndarray:
        """Of a value for each symbol that is received, those that are not the preamble's."""
        if not self.lead:
            return values[self.head :]
        return np.concatenate([values[self.spare : self.spare + self.lead], values[self.head :]])


def layouts_of(
    modulation: Modulation, preambles: list[np.ndarray], payload: int, lead: int, probes: Sequence[Any]
) -> list[Layout]:
    known = np.full(payload, UNKNOWN, np.int16)
    for probe in probes:
        _place(probe, known, modulation)
    # Protocols differ on whether a 0 or a 1 turns the phase, and the sync word tells which.
    senses = (False, True) if modulation.is_differential and modulation.order == 2 else (False,)
    layouts: dict[bytes, Layout] = {}
    for sense in senses:
        for number, symbols in enumerate(preambles):
            layout = Layout(modulation, number, symbols, known, lead, sense)
            layouts.setdefault(layout.preamble.tobytes(), layout)
    return list(layouts.values())


def preambles_of(given: Any, order: int) -> list[np.ndarray]:
    """One preamble or several, checked."""
    is_many = isinstance(given, list | tuple | np.ndarray) and len(given) > 0 and np.ndim(given[0]) > 0
    preambles = [to_labels(each, order, "the preamble's symbols") for each in (given if is_many else [given])]
    if (shortest := min(map(len, preambles))) < MIN_SYMBOLS:
        raise ValueError(f"the preamble must have at least {MIN_SYMBOLS} symbols, not {shortest}")
    if len(preambles) > MAX_PREAMBLES:
        raise ValueError(f"the limit is {MAX_PREAMBLES} preambles, not {len(preambles)}")
    return preambles


def _place(
    probe: tuple[int, ArrayLike] | tuple[int, ArrayLike, int], known: np.ndarray, modulation: Modulation
) -> None:
    if modulation.is_differential:
        raise ValueError("probes are known points, which differential coding does not have: leave them out")
    if not isinstance(probe, list | tuple) or len(probe) not in (2, 3):
        raise ValueError(f"a probe is (offset, symbols) or (offset, symbols, period), not {probe!r:.40}")
    offset, symbols = probe[0], to_labels(probe[1], modulation.order, "a probe's symbols")
    period = probe[2] if len(probe) == 3 else len(known)
    if not isinstance(offset, Integral) or not len(symbols) or not 0 <= offset <= len(known) - len(symbols):
        raise ValueError(f"{len(symbols)} known symbols at {offset} do not lie in a payload of {len(known)}")
    if not isinstance(period, Integral) or period < len(symbols):
        raise ValueError(f"a probe's period must be a whole number, at least its length, not {period!r:.40}")
    places = (np.arange(offset, len(known), period)[:, None] + np.arange(len(symbols))).ravel()
    known[places[places < len(known)]] = np.resize(symbols, np.count_nonzero(places < len(known)))


def _useful_part(symbols: np.ndarray) -> tuple[int, int]:
    """The start and length of what is left without long regular runs at the ends, which match anywhere."""

    def regular(values: np.ndarray) -> int:
        return max(
            period + int(np.r_[values[period:] != values[:-period], True].argmax())
            for period in range(1, _PERIOD + 1)
        )

    first, last = regular(symbols), regular(symbols[::-1])
    if first == len(symbols):
        raise ValueError(
            "the preamble repeats too regularly to show where it ends: add the sync word after it"
        )
    start, end = (max(run - _KEPT, 0) if run >= _RUN else 0 for run in (first, last))
    return start, len(symbols) - start - end
