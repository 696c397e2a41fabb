# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame detector as a NumPy call."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _link
from ..io.baseband import Downconverter
from ..io.model_file import ModelSource
from ..learn.arrays import MAX_CLASSES
from ..learn.likelihood import Likelihood
from ..learn.model import LikelihoodModel
from ..learn.recipes import RECIPES
from ..trellis.search import bcjr, list_viterbi, viterbi
from ..trellis.tables import Trellis
from . import blas
from .constellations import points_of
from .costs import Costs, Model
from .layout import Layout, Modulation, layouts_of, preambles_of
from .learning import SETTLING
from .preamble import Scanner, Sighting
from .receiver import Reading, Receiver
from .stream import Stream

MAX_FRAME_SYMBOLS, MAX_FRAME_SAMPLES, MAX_FRAME_COSTS = 1 << 20, 1 << 25, 1 << 27
MAX_SAMPLES_PER_SYMBOL, MAX_CARRIER_OFFSET = 1000, 0.2
FALSE_RATE = 1e-8
MAX_CANDIDATES = 24
_LISTED, _MAX_LISTED_COSTS = 16, 1 << 22
_DEFAULT_STATES = 16


@dataclass(frozen=True, eq=False)
class Frame:
    """One received frame.

    Attributes:
        symbols: uint8 [payload symbols], the numbers of the constellation's points, or of the differential
            steps. There are as many as a header gave, or else the most that a payload may have.
        soft_bits: float32 [payload symbols * bits], ln P(1)/P(0) with each number's top bit first; or None
            unless they were asked for.
        equalized: complex64 [preamble and payload symbols], the samples that a model scores. Each depends on
            the last `memory` symbols through `taps`.
        taps: complex [memory], of the shortened channel, for centred points with a variance of 1.
        sample: where in the input the first preamble symbol peaks, on the strongest path.
        snr_db: Es/N0, taking the noise to be white.
        carrier_offset: in cycles a symbol. Times the symbol rate, it is in hertz.
        clock_ppm: how much faster than stated the symbols come, in parts a million.
        costs: "gaussian", "learned" from this frame, or "model".
        is_repaired: whether impulses or clipping were found, and taken out of the raw samples.
        length: how many of the symbols lie before the signal's end or the next frame. The rest are guesses.
        preamble: which of the detector's preambles it has, from 0.
        is_swapped: whether I and Q were swapped, which the detector has undone.
        is_fading: whether the channel's taps moved apart, and were followed one by one.
        check_ok: whether the detector's `check` passed, or None without one.
    """

    symbols: np.ndarray = field(repr=False)
    soft_bits: np.ndarray | None = field(repr=False)
    equalized: np.ndarray = field(repr=False)
    taps: np.ndarray = field(repr=False)
    sample: int
    snr_db: float
    carrier_offset: float
    clock_ppm: float
    costs: str
    is_repaired: bool
    length: int = 0
    preamble: int = 0
    is_swapped: bool = False
    is_fading: bool = False
    check_ok: bool | None = None

    def measurements(self) -> dict[str, Any]:
        """All the attributes but the arrays, as plain Python values."""
        names = "sample", "snr_db", "carrier_offset", "clock_ppm", "costs", "is_repaired"
        more = "length", "preamble", "is_swapped", "is_fading", "check_ok"
        return {name: value for name in names + more if (value := getattr(self, name)) is not None}


class FrameDetector:
    """Sequence detection (MLSE) of PSK, QAM or PAM frames, from raw IQ through an unknown channel.

    It finds each frame by its preamble, recovers timing and carrier, learns the channel, and follows it
    and the clock through the payload. The pulse shape need not be known.

    Args:
        preamble: [16 or more], the numbers of the known symbols that begin each frame; or several such.
        constellation: "bpsk", "qpsk", "8psk" or "16qam", numbered as GNU Radio's are; "ook" or "4pam"; the
            points at any scale, in the order of their numbers; or a digital.constellation.
        samples_per_symbol: from 1 to 1,000, and not necessarily whole.
        payload_symbols: the most that follow the preamble.
        model: a likelihood model of the equalised samples, as Likelihood takes it, or a Likelihood. One from
            `deeptrellis train likelihood --constellation` supplies whichever arguments above are left out.
        recipe: how the costs come about without a model. "auto" repairs impulses and clipping, and learns a
            likelihood from the frame where that proves better than Gaussian costs. "gaussian" does neither.
            Any other recipe of fit_likelihood, such as "oltd", is trained on every frame.
        memory: the taps that the trellis covers; by default the model's, or as many as 16 states allow
            (64 for 8 points). Decision feedback cancels the later ones.
        max_carrier_offset: the largest that is searched for, as a share of the symbol rate, up to 0.2.
            By default it is 0.125 with up to 64 known symbols, and 0.02 with more.
        soft: also give soft bits, by a BCJR search.
        false_rate: the most frames that noise may give in one symbol's time, from 1e-30 to 0.001.
        differential: the symbol n turns the phase by the angle from point 0 to point n. The preamble and
            the payload are such steps. With BPSK, the preamble shows whether a 0 or a 1 turns the phase.
        rotation: degrees that each symbol is turned further than the last, as 90 for pi/2-BPSK.
        symbols_before: data symbols before the preamble, which is then a midamble. They begin the payload.
        probes: known symbols after the preamble, each as (offset, symbols), or as (offset, symbols, period)
            if they repeat. They stay in the payload.
        length: reads a header. It takes a payload's symbols, and returns how many there are, or None.
        check: takes a payload's symbols, and returns whether they are right, as a CRC shows. If not, up to
            24 candidates in all are tried.
        carrier, samp_rate: in hertz, where the signal lies in the samples. Real ones are then audio.

    Attributes:
        trellis: the Trellis whose outputs are a model's classes.
        cut_frames: how many frames the end of a recording has cut short, which are not returned.
    """

    def __init__(
        self,
        preamble: ArrayLike | None = None,
        constellation: Any = None,
        samples_per_symbol: float | None = None,
        payload_symbols: int | None = None,
        *,
        model: ModelSource | LikelihoodModel | Likelihood | None = None,
        recipe: str = "auto",
        memory: int | None = None,
        max_carrier_offset: float | None = None,
        soft: bool = False,
        false_rate: float = FALSE_RATE,
        differential: bool = False,
        rotation: float = 0.0,
        symbols_before: int = 0,
        probes: Sequence[tuple[int, ArrayLike] | tuple[int, ArrayLike, int]] = (),
        length: Callable[[np.ndarray], int | None] | None = None,
        check: Callable[[np.ndarray], Any] | None = None,
        carrier: float | None = None,
        samp_rate: float | None = None,
    ) -> None:
        blas.reserve()
        likelihood = None if model is None else _opened(model)
        carried = _carried(likelihood)
        given = {
            "preamble": preamble,
            "constellation": constellation,
            "samples_per_symbol": samples_per_symbol,
            "payload_symbols": payload_symbols,
        }
        settings: dict[str, Any] = {
            k: carried.get(k) if value is None else value for k, value in given.items()
        }
        if missing := [name.replace("_", " ") for name, value in settings.items() if value is None]:
            raise ValueError(f"state the {' and the '.join(missing)}, or give a model that carries them")
        self._modulation = modulation = Modulation(settings["constellation"], rotation, differential)
        order, period, payload = modulation.order, settings["samples_per_symbol"], settings["payload_symbols"]
        preambles = preambles_of(settings["preamble"], order)
        if memory is None:
            branches = likelihood.classes if likelihood else 8**3 if order == 8 else _DEFAULT_STATES * order
            memory = max(int(math.log(branches + 0.5, order)), 1)
        _check_sizes(max(map(len, preambles)), symbols_before, payload, period, order, memory)
        _check_search(max_carrier_offset, false_rate)
        if not all(each is None or callable(each) for each in (length, check)):
            raise ValueError("length and check must be functions of a payload's symbols")
        if carrier is not None and samp_rate is None:
            raise ValueError("a carrier in hertz needs the sample rate")
        if recipe != "gaussian" and recipe not in RECIPES:
            raise ValueError(f"unknown recipe {recipe!r}; the recipes are gaussian, {', '.join(RECIPES)}")
        if likelihood and recipe not in ("auto", "gaussian"):
            raise ValueError(f"a model takes the place of the recipe {recipe!r}: give one or the other")
        if soft and order & (order - 1):
            raise ValueError(f"soft bits need a constellation of 2, 4, 8, ... points, not {order}")
        self._period, self._payload, self._memory = float(period), int(payload), int(memory)
        self._soft, self._length, self._check = bool(soft), length, check
        self._layouts = layouts_of(modulation, preambles, self._payload, int(symbols_before), probes)
        scanner = Scanner(self._layouts, modulation, self._period, max_carrier_offset, false_rate)
        self._receiver = Receiver(modulation, scanner, self._period, self._memory, recipe != "gaussian")
        self._stream = Stream(scanner, self._receiver, self._period)
        self._tuning = None if carrier is None or samp_rate is None else (samp_rate, carrier)
        self._converter = self._tuning and Downconverter(*self._tuning, is_real=False)
        self.trellis = Trellis.isi(modulation.centred, self._memory)
        self._costs = Costs(self.trellis, modulation, self._receiver.synchronizer, self._memory, recipe)
        self._model = None if likelihood is None else self._fitting_model(likelihood)
        self.cut_frames = 0
        self._restart()

    def detect(self, samples: ArrayLike) -> list[Frame]:
        """The frames of a whole recording.

        Args:
            samples: complex or real [n].

        Returns:
            The frames, in order.
        """
        self._restart()
        return self.push(samples) + self.finish()

    def push(self, samples: ArrayLike) -> list[Frame]:
        """Take the next part of a stream. How the stream is cut into parts changes nothing.

        Args:
            samples: complex or real [n].

        Returns:
            The frames that are now complete.
        """
        array = np.asarray(samples)
        if array.ndim != 1 or array.dtype.kind not in "iufc":
            raise ValueError(f"samples must be a flat array of numbers, not {array.dtype} {array.shape}")
        if self._tuning and not self._converter and len(array):
            self._converter = Downconverter(*self._tuning, is_real=array.dtype.kind != "c")
        return self._frames(self._stream.push(array, self._converter))

    def finish(self) -> list[Frame]:
        """End the stream, and return the frames that were waiting for more of it."""
        last = self._converter.finish() if self._converter else np.zeros(0)
        frames = self._frames(chain(self._stream.push(last, None), self._stream.finish()))
        self._restart()
        return frames

    def _restart(self) -> None:
        self._stream.restart()
        self._converter = None

    def _frames(self, arrivals: Iterator[tuple[np.ndarray, Sighting, int]]) -> list[Frame]:
        return [frame for arrival in arrivals if (frame := self._receive(*arrival))]

    def _receive(self, samples: np.ndarray, found: Sighting, count: int) -> Frame | None:
        """A frame of at most `count` symbols, unless the recording cuts it short."""
        layout = found.preamble.layout
        for is_thorough in (False, True):
            reading = self._receiver.receive(samples, found, layout.known[:count], is_thorough=is_thorough)
            size, stated = len(layout.known), self._stated_size(reading, layout)
            if stated is not None and (size := stated) != len(reading.frame.symbols):
                known = layout.known[:size]
                reading = self._receiver.receive(
                    samples, found, known, is_exact=True, is_thorough=is_thorough
                )
            frame = self._frame(reading, found, size)
            if frame.check_ok is not False or not reading.is_hasty:
                break
        self._stream.resume_at(reading.resume)
        count = len(reading.frame.symbols)
        # On-off keying cannot tell silence from symbols.
        is_dark = not self._modulation.points[reading.frame.symbols[-12:]].any()
        is_open = stated is None and count < size
        if (
            not (is_open and is_dark)
            and not frame.check_ok
            and self._stream.cuts(reading.frame, count, is_open)
        ):
            self.cut_frames += 1
            return None
        return frame

    def _stated_size(self, reading: Reading, layout: Layout) -> int | None:
        """The symbols to receive, by the first candidate whose header can be read."""
        if not self._length:
            return None
        for symbols in (reading.symbols(), *reading.rivals):
            length = self._length(self._payload_of(_padded(symbols, len(layout.known)), layout))
            if length is not None and layout.lead <= length <= layout.lead + self._payload:
                return layout.head + int(length) - layout.lead
        return None

    def _payload_of(self, sent: np.ndarray, layout: Layout) -> np.ndarray:
        return layout.payload(self._modulation.decoded(sent)) ^ np.uint8(layout.is_inverted)

    def _frame(self, reading: Reading, found: Sighting, size: int) -> Frame:
        frame, layout, trellis = reading.frame, found.preamble.layout, self.trellis
        scored = self._costs.of(reading, layout, self._model, self._soft)
        sent = reading.symbols()
        if scored.source != "gaussian":
            sent = np.r_[viterbi(trellis, scored.costs[: len(frame.symbols)]), sent[len(frame.symbols) :]]
        sent, check_ok = _padded(sent, size), None
        symbols = self._payload_of(sent, layout)
        if check := self._check:
            tried = (self._payload_of(each, layout) for each in self._candidates(sent, reading, layout))
            passed = next((each for each in tried if check(each.copy())), None)
            symbols, check_ok = symbols if passed is None else passed, passed is not None
        soft_bits = self._soft_bits(scored.costs, layout, size) if self._soft else None
        if check_ok and soft_bits is not None:
            bits = symbols[:, None] >> np.arange(soft_bits.shape[1], dtype=np.uint8)[::-1] & 1
            soft_bits = np.where(bits, np.abs(soft_bits), -np.abs(soft_bits))
        equalized = _padded(scored.equalized, size)[layout.spare :]
        if layout.dropped:  # What they would have been without noise.
            ideal = np.convolve(self._modulation.centred[layout.preamble], scored.taps)[: layout.dropped]
            equalized = np.r_[ideal, equalized].astype(np.complex64)
        carrier = (frame.carrier - self._modulation.rotation) / (2 * np.pi)
        ahead = (layout.spare + layout.lead - layout.dropped) * self._period * (1 + frame.stretch)
        image = np.sum(np.abs(frame.channel.image) ** 2) if found.is_swapped else 0
        return Frame(
            symbols,
            None if soft_bits is None else soft_bits.ravel(),
            equalized,
            scored.taps,
            round(self._stream.origin + frame.position + ahead),
            round(frame.snr_db, 2),
            float(-carrier if found.is_swapped else carrier),
            round(-1e6 * frame.stretch, 1),
            scored.source,
            frame.is_repaired,
            len(frame.symbols) - layout.head + layout.lead,
            layout.number,
            # Where I and Q are mixed about evenly, neither way round is the right one.
            bool(found.is_swapped and image < frame.channel.tap_energy / 4),
            frame.is_fading,
            check_ok,
        )

    def _candidates(self, best: np.ndarray, reading: Reading, layout: Layout) -> Iterator[np.ndarray]:
        """The best symbols, the other receivers', and then the next likeliest paths, each once."""

        def paths() -> Iterator[np.ndarray]:
            count = len(reading.frame.symbols)
            if count * self.trellis.outputs <= _MAX_LISTED_COSTS:
                costs = self._costs.of(reading, layout, self._model, True).costs[:count]
                listed, totals = list_viterbi(self.trellis, costs, 0, list_size=_LISTED)
                yield from listed[np.isfinite(totals)]

        def distinct() -> Iterator[np.ndarray]:
            seen = set()
            for symbols in chain([best, reading.symbols()], reading.rivals, paths()):
                whole = np.r_[symbols[: len(best)], best[len(symbols) :]]
                if (key := whole.tobytes()) not in seen:
                    seen.add(key)
                    yield whole

        return islice(distinct(), MAX_CANDIDATES)

    def _soft_bits(self, costs: np.ndarray, layout: Layout, size: int) -> np.ndarray:
        if self._modulation.is_differential:
            bits = self._modulation.step_bits(bcjr(self.trellis, costs))
        else:
            bits = bcjr(self.trellis, costs, on="input_bits")
        bits = layout.payload(_padded(bits, size))
        return -bits if layout.is_inverted else bits

    def _preamble_of(self, frame: Frame) -> tuple[Layout, slice]:
        """Its layout, and where its preamble lies in `equalized`."""
        layout = next(each for each in self._layouts if each.number == frame.preamble)
        return layout, slice(layout.lead, layout.lead + len(layout.preamble))

    def _pilots(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """The preamble's equalised samples and their labels."""
        layout, where = self._preamble_of(frame)
        samples = frame.equalized[where]
        # With differential BPSK, two layouts have this number.
        labels = [
            self.trellis.encode(each.preamble) for each in self._layouts if each.number == layout.number
        ]
        means = self._costs.branches @ frame.taps
        best = min(labels, key=lambda each: float(np.abs(samples - means[each]).sum()))
        return samples[layout.dropped + SETTLING :], best[layout.dropped + SETTLING :]

    def _fitting_model(self, likelihood: Likelihood) -> Model:
        """The model, and the taps that it was trained behind, if it says."""
        name, carried = likelihood._source, _carried(likelihood)
        if likelihood.features != 2 or likelihood._is_complex is False:
            raise ValueError(f"{name} must take one complex sample a symbol{likelihood._hint(True)}")
        if likelihood.classes != self.trellis.outputs:
            raise ValueError(
                f"{name} has {likelihood.classes} classes, and {self._modulation.order} points with a "
                f"memory of {self._memory} need {self.trellis.outputs}"
            )
        if likelihood._file.kind and not carried and likelihood._is_complex:
            warnings.warn(
                f"{name} fits only if it was trained on a FrameDetector's equalised samples. "
                "From a recording, train it with --constellation",
                stacklevel=3,
            )
        if not carried:
            return likelihood, None
        points, ours = points_of(carried["constellation"]), self._modulation.points
        if points.shape != ours.shape or not np.allclose(points, ours, atol=0.01):
            raise ValueError(f"{name} was trained for another constellation")
        if carried["taps"].shape != (self._memory,):
            raise ValueError(f"{name}: the receiver's settings in its metadata are corrupt")
        return likelihood, carried["taps"]

    def _notes(self, taps: np.ndarray) -> dict[str, Any]:
        """What a model that was trained behind this detector must carry."""
        pairs = {"constellation": self._modulation.points, "taps": taps}
        return {name: np.c_[values.real, values.imag].tolist() for name, values in pairs.items()} | {
            "samples_per_symbol": self._period,
            "preamble": self._layouts[0].preamble.tolist(),
            "payload_symbols": self._payload or None,
        }


def _padded(values: np.ndarray, size: int) -> np.ndarray:
    if len(values) >= size:
        return values[:size]
    return np.concatenate([values, np.zeros((size - len(values), *values.shape[1:]), values.dtype)])


def _opened(model: ModelSource | LikelihoodModel | Likelihood) -> Likelihood:
    return model if isinstance(model, Likelihood) else Likelihood(model, tabulate=True)


def _carried(likelihood: Likelihood | None) -> dict[str, Any]:
    if likelihood is None or "receiver" not in likelihood._file.shapes:
        return {}
    try:
        notes = dict(likelihood._file.shapes["receiver"])
        for name in ("constellation", "taps"):
            notes[name] = np.array(notes[name], float).reshape(-1, 2) @ [1, 1j]
        if 1e-3 < np.abs(notes["taps"]).max() < 1e3:
            return notes
    except (KeyError, ValueError, TypeError, OverflowError):
        pass
    raise ValueError(f"{likelihood._source}: the receiver's settings in its metadata are corrupt")


def _check_sizes(preamble: int, before: int, payload: int, period: float, order: int, memory: int) -> None:
    for name, value in ("payload symbols", payload), ("symbols before the preamble", before):
        if not isinstance(value, Integral) or value < 0:
            raise ValueError(f"the {name} must be a whole number, zero or more, not {value!r:.40}")
    if not isinstance(period, Real) or not 1 <= period <= MAX_SAMPLES_PER_SYMBOL:
        raise ValueError(f"samples a symbol must be from 1 to {MAX_SAMPLES_PER_SYMBOL:,}, not {period!r:.40}")
    most = min(int(math.log(MAX_CLASSES + 0.5, order)), _link.search_depth(order))
    if not isinstance(memory, Integral) or not 1 <= memory <= most:
        raise ValueError(f"with {order} points the memory must be from 1 to {most}, not {memory}")
    limit = int(min(MAX_FRAME_SYMBOLS, MAX_FRAME_SAMPLES / period, MAX_FRAME_COSTS / order**memory))
    if before + preamble + payload > limit:
        raise ValueError(f"with these settings the limit for a frame is {limit:,} symbols")


def _check_search(max_offset: float | None, false_rate: float) -> None:
    if not 1e-30 <= false_rate <= 1e-3:
        raise ValueError(f"the false rate is in frames a symbol, from 1e-30 to 0.001, not {false_rate}")
    if max_offset is not None and not 0 <= max_offset <= MAX_CARRIER_OFFSET:
        raise ValueError(
            f"the largest carrier offset is a share of the symbol rate, from 0 to {MAX_CARRIER_OFFSET}, "
            f"not {max_offset}"
        )
