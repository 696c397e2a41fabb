# SPDX-License-Identifier: GPL-3.0-or-later
"""The insertion and deletion channel as a PDU block."""

from dataclasses import replace

import numpy as np
from gnuradio import gr

from .. import pdu
from ..marker.channel import Channel
from .frame_block import connect_ports


class indel_channel(gr.basic_block):
    """Insertion and deletion channel: PDUs of bits in, PDUs of floats out, with bit 0 as +1.

    Args:
        p_ins: the probability that a random symbol is inserted before the one that waits; up to 0.9.
        p_del: the probability that the waiting symbol is deleted.
        p_sub: the probability that a symbol that gets through is inverted; up to 0.5.
        sigma: the standard deviation of the Gaussian noise that is added to all that comes out.
        bursty: whether each event inserts or deletes 2, 3 or 4 symbols, and not one.
        seed: makes the errors repeatable. None gives other errors in each run.
    """

    def __init__(
        self,
        *,
        p_ins: float,
        p_del: float,
        p_sub: float = 0.0,
        sigma: float = 0.0,
        bursty: bool = False,
        seed: int | None = None,
    ) -> None:
        self._channel = Channel(p_ins=p_ins, p_del=p_del, p_sub=p_sub, sigma=sigma, bursty=bursty)
        self._rng = np.random.default_rng(seed)
        gr.basic_block.__init__(self, name="indel_channel", in_sig=None, out_sig=None)
        connect_ports(self, self._transmit, "out")

    def set_channel(self, *, p_ins: float, p_del: float, p_sub: float = 0.0, sigma: float = 0.0) -> None:
        """Changes the channel from the next frame on.

        Args:
            p_ins, p_del, p_sub, sigma: as for the block.
        """
        self._channel = replace(self._channel, p_ins=p_ins, p_del=p_del, p_sub=p_sub, sigma=sigma)

    def _transmit(self, message: pdu.Pmt) -> None:
        received = self._channel.transmit(pdu.payload(message, np.uint8), seed=self._rng)
        pdu.publish(self, "out", pdu.make(pdu.metadata(message), received))
