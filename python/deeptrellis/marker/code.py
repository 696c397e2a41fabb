# SPDX-License-Identifier: GPL-3.0-or-later
"""The inner code."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .detector import Detector, Model, Options
from .estimate import estimate
from .layout import Layout
from .symbols import as_bits, as_frames, as_soft


class Code:
    """Marker code: known bits among the data, from which a detector finds inserted and deleted symbols.

    A received frame has any length. It holds real symbols with bit 0 sent as +1, or bits as integers.
    Calls that take a frame also take a sequence of them, and then return a row for each.

    Args:
        data_bits: the bits in a frame before markers are added.
        marker: the known bits, as text.
        period: the data bits between markers. No marker follows the last group.
    """

    def __init__(self, data_bits: int, marker: str = "001", period: int = 9) -> None:
        self._layout = Layout(data_bits, marker, period)

    @property
    def data_bits(self) -> int:
        """The bits in a frame without its markers."""
        return self._layout.data_bits

    @property
    def sent_bits(self) -> int:
        """The bits in a frame with its markers."""
        return self._layout.sent_bits

    def insert(self, bits: ArrayLike) -> NDArray[np.uint8]:
        """Puts the markers into a frame.

        Args:
            bits: 0 and 1, [data_bits] or [frames, data_bits].

        Returns:
            The bits to send, [sent_bits] or [frames, sent_bits].
        """
        data = as_bits(bits, "bits")
        if data.shape[-1] != self.data_bits:
            raise ValueError(f"a frame must have {self.data_bits} bits, not {data.shape[-1]}")
        return self._layout.insert(data)

    def detect(
        self,
        received: Any,
        *,
        priors: ArrayLike | None = None,
        p_ins: float | None = None,
        p_del: float | None = None,
        sigma: float | None = None,
        p_sub: float | None = None,
        amplitude: float | None = None,
        model: Model = None,
        max_drift: int | None = None,
        open_end: bool = False,
    ) -> NDArray[np.float32]:
        """Forward-backward (MAP) detection of the data bits, or detection by a network.

        For forward-backward give `p_ins`, `p_del` and either `sigma` or `p_sub`; estimate() finds them.
        For a network give `model` alone.

        Args:
            received: one frame [any length], or a sequence of frames. Symbol numbers such as 0 to 3 are
                refused.
            priors: soft bits that are known beforehand, [data_bits] or [frames, data_bits].
            p_ins, p_del: the probabilities of an insertion and of a deletion at each sent symbol.
            sigma: the noise's standard deviation, in the units of `received`.
            p_sub: the probability that a symbol is inverted. Without `sigma`, only signs count.
            amplitude: the size of a symbol without noise, in the units of `received`; 1 by default.
            model: "fbnet", "fbgru", "fbgru-bursty", or an ONNX file or its bytes. The shipped ones expect
                symbols near +1 and -1. FBGRU takes no priors.
            max_drift: how many symbols may be gained or lost. By default it is four standard deviations
                and at least 16. A frame whose length calls for more gets more.
            open_end: whether other symbols may follow the frame.

        Returns:
            Posterior soft bits, ln P(1)/P(0), [data_bits] or [frames, data_bits].
        """
        frames, single = as_frames(received)
        options = Options(p_ins, p_del, sigma, p_sub, amplitude, model, max_drift, open_end)
        soft = Detector(self._layout, options).soft(frames, self._priors(priors, len(frames)))
        return soft[0] if single else soft

    def drift(
        self,
        received: Any,
        *,
        priors: ArrayLike | None = None,
        p_ins: float | None = None,
        p_del: float | None = None,
        sigma: float | None = None,
        p_sub: float | None = None,
        amplitude: float | None = None,
        model: Model = None,
        max_drift: int | None = None,
        open_end: bool = False,
    ) -> NDArray[np.int32]:
        """The likeliest drift, insertions less deletions, before each sent bit. FBGRU gives none.

        Args:
            received, priors: as for detect().
            p_ins, p_del, sigma, p_sub, amplitude, model, max_drift, open_end: as for detect().

        Returns:
            The drift in symbols, [sent_bits] or [frames, sent_bits].
        """
        frames, single = as_frames(received)
        options = Options(p_ins, p_del, sigma, p_sub, amplitude, model, max_drift, open_end)
        detector = Detector(self._layout, options)
        if detector.network is not None:
            raise ValueError("FBGRU reports no drift: use forward-backward or FBNet")
        rows = self._priors(priors, len(frames))
        drift = [detector.drift(frame, None if rows is None else rows[n]) for n, frame in enumerate(frames)]
        return drift[0] if single else np.array(drift)

    def estimate(
        self, received: Any, *, max_drift: int | None = None, open_end: bool = False
    ) -> dict[str, float]:
        """Blind channel estimation, by expectation-maximisation on received frames alone.

        Args:
            received: frames at any level. About 200 are enough.
            max_drift, open_end: as for detect().

        Returns:
            Arguments for detect(). They are `p_ins`, `p_del`, `amplitude` and `sigma`, with `p_sub` in
            place of `sigma` if all symbols have one size.
        """
        return estimate(self._layout, as_frames(received)[0], max_drift=max_drift, open_end=open_end)

    def _priors(self, priors: ArrayLike | None, frames: int) -> NDArray[np.float32] | None:
        if priors is None:
            return None
        soft = as_soft(priors, "priors", self.data_bits)
        if soft.ndim == 2 and len(soft) != frames:
            raise ValueError(f"there are {len(soft)} rows of priors for {frames} frames")
        return np.broadcast_to(soft, (frames, self.data_bits))
