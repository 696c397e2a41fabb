"""The inner code."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .detector import Detector, Options
from .estimate import estimate
from .layout import Layout
from .symbols import as_bits, as_frames, as_soft


class Code:
    """Puts `marker` between groups of `period` data bits, and finds the data again after slips.

    A received frame has any length. It holds real symbols with bit 0 sent as +1, or bits as integers.
    Calls that take a frame also take a sequence of them, and then return a row for each.
    """

    def __init__(self, data_bits: int, marker: str = "001", period: int = 9) -> None:
        self._layout = Layout(data_bits, marker, period)

    @property
    def data_bits(self) -> int:
        return self._layout.data_bits

    @property
    def sent_bits(self) -> int:
        return self._layout.sent_bits

    def insert(self, bits: ArrayLike) -> NDArray[np.uint8]:
        """[data_bits] -> [sent_bits], or the same for each row."""
        data = as_bits(bits, "bits")
        if data.shape[-1] != self.data_bits:
            raise ValueError(f"a frame must have {self.data_bits} bits, not {data.shape[-1]}")
        return self._layout.insert(data)

    def detect(
        self, received: Any, *, priors: ArrayLike | None = None, **options: Unpack[Options]
    ) -> NDArray[np.float32]:
        """Posterior soft bits, ln P(1)/P(0), [data_bits].

        For forward-backward give `p_ins`, `p_del` and either `sigma` (soft input; `amplitude` is 1 unless
        given) or `p_sub` (only signs count). Otherwise give `model`: "fbnet", "fbgru", "fbgru-bursty" or a
        file. `priors` are soft bits [data_bits]. Drifts of up to `max_drift` are searched, and more if the
        frame's length calls for it. With `open_end`, other symbols may follow the frame.
        """
        frames, single = as_frames(received)
        soft = Detector(self._layout, **options).soft(frames, self._priors(priors, len(frames)))
        return soft[0] if single else soft

    def drift(
        self, received: Any, *, priors: ArrayLike | None = None, **options: Unpack[Options]
    ) -> NDArray[np.int32]:
        """For each sent bit, the likeliest number of insertions less deletions before it, [sent_bits]."""
        frames, single = as_frames(received)
        detector = Detector(self._layout, **options)
        if detector.network is not None:
            raise ValueError("FBGRU reports no drift: use forward-backward or FBNet")
        rows = self._priors(priors, len(frames))
        drift = [detector.drift(frame, None if rows is None else rows[n]) for n, frame in enumerate(frames)]
        return drift[0] if single else np.array(drift)

    def estimate(
        self, received: Any, *, max_drift: int | None = None, open_end: bool = False
    ) -> dict[str, float]:
        """The channel, from received frames alone, as options for detect().

        Gives `p_ins`, `p_del`, `amplitude` and `sigma`; or `p_sub` for `sigma` if the input is hard.
        """
        return estimate(self._layout, as_frames(received)[0], max_drift=max_drift, open_end=open_end)

    def _priors(self, priors: ArrayLike | None, frames: int) -> NDArray[np.float32] | None:
        if priors is None:
            return None
        soft = as_soft(priors, "priors", self.data_bits)
        if soft.ndim == 2 and len(soft) != frames:
            raise ValueError(f"there are {len(soft)} rows of priors for {frames} frames")
        return np.broadcast_to(soft, (frames, self.data_bits))
