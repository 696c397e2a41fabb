"""The insertion and deletion channel as a PDU block."""

from dataclasses import replace

import numpy as np
from gnuradio import gr

from .. import pdu
from ..marker.channel import Channel
from .frame_block import connect_ports


class indel_channel(gr.basic_block):
    """Bit PDUs in, float PDUs out, with bit 0 as +1. See marker.Channel. A `seed` of None is random."""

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
        self._channel = replace(self._channel, p_ins=p_ins, p_del=p_del, p_sub=p_sub, sigma=sigma)

    def _transmit(self, message: pdu.Pmt) -> None:
        received = self._channel.transmit(pdu.payload(message, np.uint8), seed=self._rng)
        pdu.publish(self, "out", pdu.make(pdu.metadata(message), received))
