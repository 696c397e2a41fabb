# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame detector as a NumPy call."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _link
from ..io.model_file import ModelSource
from ..learn.arrays import MAX_CLASSES, to_features, to_labels
from ..learn.fit import Fitting
from ..learn.likelihood import Likelihood
from ..learn.model import LikelihoodModel
from ..learn.recipes import RECIPES
from ..learn.selection import Structure
from ..trellis.costs import gaussian_costs
from ..trellis.search import bcjr, viterbi
from ..trellis.tables import Trellis
from .constellations import points_of
from .preamble import MIN_SYMBOLS, Candidate, Preamble
from .sampling import MARGIN
from .synchronizer import Reception, Synchronizer

MAX_FRAME_SYMBOLS, MAX_FRAME_SAMPLES, MAX_FRAME_COSTS = 1 << 20, 1 << 25, 1 << 27
MAX_SAMPLES_PER_SYMBOL, MAX_CARRIER_OFFSET = 1000, 0.2
_DEFAULT_STATES = 16
SETTLING = 8  # The first samples of a frame also depend on whatever came before it.
_NONLINEAR = 0.05  # The share of the errors, worth 0.2 dB, from which a likelihood is learned.
_PIECE = 1 << 15  # Samples that stay in the cache until their frame is done.
_LARGEST = 1e15  # A sample beyond this is damage, like one that is not finite. Its square would overflow.


@dataclass(frozen=True, eq=False)
class Frame:
    """One received frame.

    Attributes:
        symbols: uint8 [payload symbols], the numbers of the constellation's points.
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

    def measurements(self) -> dict[str, Any]:
        """All the attributes but the arrays, as plain Python values."""
        names = "sample", "snr_db", "carrier_offset", "clock_ppm", "costs", "is_repaired"
        return {name: getattr(self, name) for name in names}


class FrameDetector:
    """Sequence detection (MLSE) of PSK, QAM or PAM frames, from raw IQ through an unknown channel.

    It finds each frame by its preamble, recovers timing and carrier, learns the channel, and follows phase
    and clock through the payload. The pulse shape need not be known.

    Args:
        preamble: [32 or more], the numbers of the known symbols that begin each frame.
        constellation: "bpsk", "qpsk", "8psk" or "16qam", numbered as GNU Radio's are; "ook" or "4pam"; the
            points at any scale, in the order of their numbers; or a digital.constellation.
        samples_per_symbol: from 1 to 1,000, and not necessarily whole.
        payload_symbols: how many follow the preamble.
        model: a likelihood model of the equalised samples, as Likelihood takes it, or a Likelihood. One from
            `deeptrellis train likelihood --constellation` supplies whichever arguments above are left out.
        recipe: how the costs come about without a model. "auto" repairs impulses and clipping, and learns a
            likelihood from the frame where Gaussian costs still do not fit. "gaussian" does neither. Any
            other recipe of fit_likelihood, such as "oltd", is trained on every frame.
        memory: the taps that the trellis covers; by default the model's, or as many as 16 states allow
            (64 for 8 points). Decision feedback cancels the later ones.
        max_carrier_offset: the largest that is searched for, as a share of the symbol rate, up to 0.2.
        soft: also give soft bits, by a BCJR search.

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
        max_carrier_offset: float = 0.02,
        soft: bool = False,
    ) -> None:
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
        self._points = points_of(settings["constellation"])
        order, period, payload = (
            len(self._points),
            settings["samples_per_symbol"],
            settings["payload_symbols"],
        )
        self._known = to_labels(settings["preamble"], order, "the preamble's symbols").astype(np.uint8)
        if memory is None:
            branches = likelihood.classes if likelihood else 8**3 if order == 8 else _DEFAULT_STATES * order
            memory = max(int(math.log(branches + 0.5, order)), 1)
        _check(len(self._known), payload, period, order, memory, max_carrier_offset)
        if recipe != "gaussian" and recipe not in RECIPES:
            raise ValueError(f"unknown recipe {recipe!r}; the recipes are gaussian, {', '.join(RECIPES)}")
        if likelihood and recipe not in ("auto", "gaussian"):
            raise ValueError(f"a model takes the place of the recipe {recipe!r}: give one or the other")
        if soft and order & (order - 1):
            raise ValueError(f"soft bits need a constellation of 2, 4, 8, ... points, not {order}")
        self._period, self._count, self._memory = float(period), len(self._known) + int(payload), int(memory)
        self._recipe, self._soft = recipe, bool(soft)
        self._preamble = Preamble(self._points[self._known], self._period, max_carrier_offset)
        self._synchronizer = Synchronizer(self._points, self._preamble, self._period, self._memory)
        self.trellis = Trellis.isi(self._synchronizer.centred, self._memory)
        self._labels = self.trellis.encode(self._known)
        self._start = int(self._labels[-1]) // order  # The state in which a payload begins.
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
        return [self._frame(each) for each in self._receptions(samples)]

    def finish(self) -> list[Frame]:
        """End the stream, and return the frames that were waiting for more of it."""
        return [self._frame(each) for each in self._receptions(None)]

    def _restart(self) -> None:
        # Zeros before the stream let a frame begin with its first sample.
        lead = math.ceil(2 * MARGIN * self._period)
        self._pieces, self._held, self._origin = [np.zeros(lead, np.complex64)], lead, -lead
        self._next, self._size = lead - MARGIN / 2 * self._period, self._preamble.short
        self._found: Candidate | None = None

    def _receptions(self, samples: ArrayLike | None) -> Iterator[Reception]:
        """Takes more samples, or None at the end. Positions in what it yields count from `_origin`."""
        if samples is None:
            yield from self._drain(ended=True)
            self._restart()
            return
        array = np.asarray(samples)
        if array.ndim != 1 or array.dtype.kind not in "iufc":
            raise ValueError(f"samples must be a flat array of numbers, not {array.dtype} {array.shape}")
        for first in range(0, len(array), _PIECE):
            with np.errstate(over="ignore", invalid="ignore"):
                piece = array[first : first + _PIECE].astype(np.complex64, copy=False)
                if not np.vdot(piece, piece).real < _LARGEST**2:
                    piece = np.where(np.abs(piece) < _LARGEST, piece, np.complex64(0))
            self._pieces.append(piece)
            self._held += len(piece)
            if self._held >= self._needed():
                yield from self._drain(ended=False)
            else:
                self._pieces[-1] = piece.copy()  # The caller may use its array again.

    def _needed(self) -> float:
        if self._found:
            return self._found.position + self._synchronizer.span(self._count)
        return self._next + (self._size + MARGIN) * self._period

    def _drain(self, ended: bool) -> Iterator[Reception]:
        samples, period, preamble = np.concatenate(self._pieces), self._period, self._preamble
        while self._held >= self._needed() or (ended and (self._found or self._next < self._held)):
            if not self._found:
                start = self._next
                self._found, self._next = preamble.scan(samples, start, self._size)
                is_empty = self._next - start > (self._size - preamble.searched - 1) * period
                self._size = preamble.long if is_empty else preamble.short
                continue
            found, self._found = self._found, None
            frame = self._receive(samples, found, self._known)
            if frame is None:
                continue
            last = frame.position + (self._count - 1) * period * (1 + frame.stretch)
            self._next = max(last - MARGIN / 2 * period, self._next)
            # A recording that was cut to the frame's length lacks the delay of the filters and the channel.
            if last > self._held + MARGIN / 2 * period:
                self.cut_frames += 1
            else:
                yield frame
        spent = min(max(int(self._next - 2 * MARGIN * period), 0), self._held)
        self._pieces, self._held = [samples[spent:]], self._held - spent
        self._origin, self._next = self._origin + spent, self._next - spent
        if self._found:
            self._found = self._found._replace(position=self._found.position - spent)

    def _receive(self, samples: np.ndarray, found: Candidate, known: np.ndarray) -> Reception | None:
        return self._synchronizer.receive(samples, found, known, self._count, self._recipe != "gaussian")

    def _frame(self, frame: Reception) -> Frame:
        likelihood, head = self._model or (None, None)
        equalized, taps = self._synchronizer.shortened(frame, head)
        known, symbols, soft_bits = len(self._known), frame.symbols[len(self._known) :], None
        source, costs = "gaussian", None
        if likelihood:
            source, costs = "model", likelihood.costs(equalized)[known:]
        elif self._recipe != "gaussian" and (costs := self._learned_costs(frame, equalized)) is not None:
            source = "learned"
        elif self._soft:
            costs = gaussian_costs(
                self.trellis, equalized[known:], noise_var=frame.equalizer.error_power, taps=taps
            )
            # The filter takes the symbols to be Gaussian, and this takes that prior back.
            costs -= np.repeat(np.abs(self._synchronizer.centred) ** 2, self.trellis.states)
        if costs is not None and len(costs):
            if source != "gaussian":
                symbols = viterbi(self.trellis, costs, self._start)
            if self._soft:
                soft_bits = bcjr(self.trellis, costs, start=self._start, on="input_bits").ravel()
        return Frame(
            symbols,
            soft_bits,
            equalized,
            taps,
            round(self._origin + frame.position),
            round(self._synchronizer.snr(frame.channel), 2),
            float(frame.carrier / (2 * np.pi)),
            round(-1e6 * frame.stretch, 1),
            source,
            frame.is_repaired,
        )

    def _learned_costs(self, frame: Reception, equalized: np.ndarray) -> np.ndarray | None:
        """The payload's costs by OLTD, or None if the recipe is auto and Gaussian costs will do.

        The preamble teaches a first model, whose decisions are further pilots for the recipe.
        """
        samples = self._synchronizer.unfiltered(frame) if frame.is_repaired else None
        recipe, basis = self._recipe, self.trellis._basis
        pooled = recipe == "auto" and samples is None
        if (
            pooled
            and frame.equalizer.nonlinear_share(frame.outputs, frame.symbols, self._memory) < _NONLINEAR
        ):
            return None
        labels, known = self.trellis.encode(frame.symbols), len(self._known)
        features = to_features(equalized if samples is None else samples)
        labels[:SETTLING] = -1
        fitting = Fitting("mixture", self.trellis.outputs, True, 0, {}, basis=basis)
        try:
            first = fitting.fit(Structure(pooled=True), features[:known], labels[:known])
            decided = viterbi(self.trellis, first._costs(features, slice(known, None)), self._start)
            labels[known:] = self.trellis.encode(decided, start=self._start)
            fitting = replace(fitting, name="mixture" if recipe == "auto" else recipe)
            return fitting.fit(Structure(pooled=pooled), features, labels)._costs(
                features, slice(known, None)
            )
        except ValueError:  # Training diverged. The Gaussian decisions stand, and the frame says so.
            return None

    def _pilots(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """The preamble's equalised samples and their labels."""
        return frame.equalized[SETTLING : len(self._known)], self._labels[SETTLING:]

    def _fitting_model(self, likelihood: Likelihood) -> tuple[Likelihood, np.ndarray | None]:
        """The model, and the taps that it was trained behind, if it says."""
        name, carried = likelihood._source, _carried(likelihood)
        if likelihood.features != 2 or likelihood._is_complex is False:
            raise ValueError(f"{name} must take one complex sample a symbol{likelihood._hint(True)}")
        if likelihood.classes != self.trellis.outputs:
            raise ValueError(
                f"{name} has {likelihood.classes} classes, and {len(self._points)} points with a memory of "
                f"{self._memory} need {self.trellis.outputs}"
            )
        if likelihood._file.kind and not carried and likelihood._is_complex:
            warnings.warn(
                f"{name} fits only if it was trained on a FrameDetector's equalised samples. "
                "From a recording, train it with --constellation",
                stacklevel=3,
            )
        if not carried:
            return likelihood, None
        points = points_of(carried["constellation"])
        if points.shape != self._points.shape or not np.allclose(points, self._points, atol=0.01):
            raise ValueError(f"{name} was trained for another constellation")
        if carried["taps"].shape != (self._memory,):
            raise ValueError(f"{name}: the receiver's settings in its metadata are corrupt")
        return likelihood, carried["taps"]

    def _notes(self, taps: np.ndarray) -> dict[str, Any]:
        """What a model that was trained behind this detector must carry."""
        pairs = {"constellation": self._points, "taps": taps}
        return {name: np.c_[values.real, values.imag].tolist() for name, values in pairs.items()} | {
            "samples_per_symbol": self._period,
            "preamble": self._known.tolist(),
            "payload_symbols": self._count - len(self._known) or None,
        }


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


def _check(preamble: int, payload: int, period: float, order: int, memory: int, max_offset: float) -> None:
    if preamble < MIN_SYMBOLS:
        raise ValueError(f"the preamble must have at least {MIN_SYMBOLS} symbols, not {preamble}")
    if not isinstance(payload, Integral) or payload < 0:
        raise ValueError(f"the payload symbols must be a whole number, zero or more, not {payload!r:.40}")
    if not isinstance(period, Real) or not 1 <= period <= MAX_SAMPLES_PER_SYMBOL:
        raise ValueError(f"samples a symbol must be from 1 to {MAX_SAMPLES_PER_SYMBOL:,}, not {period!r:.40}")
    most = min(int(math.log(MAX_CLASSES + 0.5, order)), _link.search_depth(order))
    if not isinstance(memory, Integral) or not 1 <= memory <= most:
        raise ValueError(f"with {order} points the memory must be from 1 to {most}, not {memory}")
    limit = int(min(MAX_FRAME_SYMBOLS, MAX_FRAME_SAMPLES / period, MAX_FRAME_COSTS / order**memory))
    if preamble + payload > limit:
        raise ValueError(f"with these settings the limit for a frame is {limit:,} symbols")
    if not 0 <= max_offset <= MAX_CARRIER_OFFSET:
        raise ValueError(
            f"the largest carrier offset is a share of the symbol rate, from 0 to {MAX_CARRIER_OFFSET}, "
            f"not {max_offset}"
        )
