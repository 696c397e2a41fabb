"""The Bluetooth LE receiver as blocks."""

from typing import Any

from gnuradio import gr

from .._ble import DEFAULT_LIST_SIZE, check_list_size
from .._ble_receiver import BurstFinder, ble_decoder
from ..ble.link_layer import receiver_settings


def ble_burst_finder(samp_rate: float, *, threads: int = 0, **settings: Any) -> gr.basic_block:
    """Finds packets in a complex stream and sends their samples, in order of time, from port `bursts`.

    `settings` are ble_receiver's channel, freq, phys, access_address, crc_init and whitening.
    """
    return BurstFinder(receiver_settings(samp_rate, **settings), threads)


class ble_receiver(gr.hier_block2):
    def __init__(
        self,
        samp_rate: float,
        *,
        detector: str = "auto",
        model: str | None = None,
        sidecar: str | None = None,
        list_size: int = DEFAULT_LIST_SIZE,
        live: bool = False,
        raw_bytes: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__(
            "ble_receiver", gr.io_signature(1, 1, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0)
        )
        check_list_size(list_size, 1)
        self._finder = ble_burst_finder(samp_rate, **settings)
        self._decoder = ble_decoder(list_size, raw_bytes=raw_bytes)
        self.connect(self, self._finder)
        self.msg_connect(self._finder, "bursts", self._decoder, "in")
        for port in ("ok", "fail"):
            self.message_port_register_hier_out(port)
            self.msg_connect(self._decoder, port, self, port)

    def stats(self) -> dict[str, int]:
        return self._finder.stats() | self._decoder.stats() | {"shed": 0}
