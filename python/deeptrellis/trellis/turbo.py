# SPDX-License-Identifier: GPL-3.0-or-later
"""Turbo equalisation."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._trellis import TurboLink
from . import checks
from .tables import Trellis, as_trellis

BLUETOOTH_CODE = 0o17, 0o13


class Turbo:
    """A bit-interleaved coded link over a channel with memory: its transmitter and its turbo equaliser.

    A frame is the pilots and then the terminated, interleaved code word, and the channel begins it in
    state 0. The equaliser takes costs from any source, as in Fig. 7 of Yang, Du and Jiang's OLTD paper.

    Args:
        channel: the trellis of the modulation and channel, with 2, 4, 8... inputs.
        code: a convolutional code; by default that of Bluetooth LE Coded.
        message_bits: the bits of a frame's message.
        interleaver: a seed for numpy.random.RandomState.permutation, a permutation (sent bit i is coded bit
            interleaver[i]), or None for none.
        pattern: each coded bit is sent once for each entry, inverted where it is 1. (0, 0, 1, 1) is S=8.
        pilots: channel inputs that begin each frame.
    """

    def __init__(
        self,
        channel: Trellis,
        code: Trellis | None = None,
        *,
        message_bits: int = 509,
        interleaver: int | ArrayLike | None = 0,
        pattern: ArrayLike = (0,),
        pilots: ArrayLike = (),
    ) -> None:
        self.channel = as_trellis(channel)
        self.code = Trellis.convolutional(BLUETOOTH_CODE) if code is None else as_trellis(code)
        self.message_bits = checks.whole("message_bits", message_bits)
        self.pilots = checks.whole_array("pilots", np.ravel(pilots), 0, self.channel.inputs - 1)
        self._pattern = checks.whole_array("pattern", np.ravel(pattern), 0, 1)
        self._order: list[int] = []
        self._link = self._make_link()
        if isinstance(interleaver, int | np.integer):
            seed = checks.whole("the interleaver's seed", interleaver, 0)
            self._order = np.random.RandomState(seed).permutation(self._link.sent_bits()).tolist()
        elif interleaver is not None:
            self._order = checks.whole_array(
                "interleaver", np.ravel(interleaver), 0, checks.INT_LIMIT
            ).tolist()
        self._link = self._make_link()

    def _settings(self) -> tuple[int, list[int], list[int], list[int]]:
        return self.message_bits, self._order, self._pattern.tolist(), self.pilots.tolist()

    def _make_link(self) -> Any:
        return TurboLink(self.channel._tables, self.code._tables, *self._settings())

    @property
    def steps(self) -> int:
        """Channel symbols in a frame, pilots included."""
        return self._link.steps()

    def encode(self, bits: ArrayLike) -> NDArray[np.uint8]:
        """Encodes and interleaves messages, and puts the pilots before them.

        Args:
            bits: messages, [..., message_bits].

        Returns:
            The channel's input symbols, [..., steps].
        """
        messages = np.atleast_1d(checks.whole_array("bits", bits, 0, 1))
        if messages.shape[-1] != self.message_bits:
            raise ValueError(f"a message has {self.message_bits} bits, not {messages.shape[-1]}")
        return self._link.encode(messages).reshape(*messages.shape[:-1], self.steps)

    def _run(self, costs: ArrayLike, iterations: int, max_log: bool, every_pass: bool) -> NDArray[np.float32]:
        values, single = checks.frames("costs", costs, self.channel.outputs)
        soft = self._link.decode(values, checks.whole("iterations", iterations), bool(max_log), every_pass)
        return soft[0] if single else soft

    def decode(self, costs: ArrayLike, *, iterations: int = 2, max_log: bool = False) -> NDArray[np.uint8]:
        """Turbo equalisation: the detector and the decoder take turns, each with the other's result as its
        prior.

        Args:
            costs: the channel's costs, -ln p, [frames, steps, outputs].
            iterations: the returns to the detector. With 0, it and the decoder each run once.
            max_log: count only the best paths, which is faster and slightly worse.

        Returns:
            Messages, [frames, message_bits].
        """
        return (self._run(costs, iterations, max_log, False)[..., 0, :] >= 0).astype(np.uint8)

    def soft(self, costs: ArrayLike, *, iterations: int = 2, max_log: bool = False) -> NDArray[np.float32]:
        """Turbo equalisation that reports on every pass.

        Args:
            costs: the channel's costs, -ln p, [frames, steps, outputs].
            iterations: the returns to the detector. With 0, it and the decoder each run once.
            max_log: count only the best paths, which is faster and slightly worse.

        Returns:
            The messages' soft bits ln P(1)/P(0), [frames, iterations + 1, message_bits].
        """
        return self._run(costs, iterations, max_log, True)
