"""The Bluetooth LE receiver as blocks."""

from typing import Any

from gnuradio import gr

from .._ble import DEFAULT_LIST_SIZE, check_list_size
from .._ble_receiver import BurstFinder, ble_decoder
from ..ble.learned_stage import check_detector
from ..ble.link_layer import receiver_settings
from .ble_learned_decoder import SidecarFeeder, ble_learned_decoder

_PORTS = ("ok", "fail")


def ble_burst_finder(samp_rate: float, *, threads: int = 0, **settings: Any) -> gr.basic_block:
    """Finds packets in a complex stream and sends their samples, in order of time, from port `bursts`.

    `settings` are ble_receiver's channel, freq, phys, access_address, crc_init and whitening.
    """
    return BurstFinder(receiver_settings(samp_rate, **settings), threads)


class ble_receiver(gr.hier_block2):
    """Receives Bluetooth LE from a complex stream at 1 to 122.88 Msps.

    Port `ok` carries each good packet's bytes, and `fail` the samples of the others; connected to one input
    port, they stay in order of time.

    Settings:
        channel, freq: a channel index on which the input is centred; or the input's centre in Hz, to receive
            every channel that fits; or both, for that channel at its offset.
        phys: some of "1M,2M,coded". By default, all that the rate allows.
        access_address, crc_init: by default, those of advertising.
        whitening: "auto", "off" or a channel index.
        detector: "model" for Gaussian costs, "learned" for learned ones, "auto" for one and then the other.
        model, sidecar, live: as for ble_learned_decoder.
        list_size: paths that meet the CRC in each pass, 1 to 4096.
        raw_bytes: `pdu` and `crc` as bytes. GNU Radio never frees text, so hex slowly fills memory.
    """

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
        check_detector(detector, model, sidecar)
        finder = ble_burst_finder(samp_rate, **settings)
        decoder = ble_decoder(0 if detector == "learned" else list_size, raw_bytes=raw_bytes)
        self._stages = [finder, decoder]
        self.connect(self, finder)
        self.msg_connect(finder, "bursts", decoder, "in")
        if detector != "model":
            learned = ble_learned_decoder(model=model, sidecar=sidecar, list_size=list_size, live=live)
            self._stages.append(learned)
            for port in _PORTS:
                self.msg_connect(decoder, port, learned, "in")
        if sidecar and detector == "auto":
            self._feeder = SidecarFeeder(learned)
            self.msg_connect(finder, "bursts", self._feeder, "in")
        for port in _PORTS:
            self.message_port_register_hier_out(port)
            self.msg_connect(self._stages[-1], port, self, port)

    def stats(self) -> dict[str, int]:
        """samples, nonfinite, syncs, links, ok, crc_failures, truncated, learned, shed and model_version."""
        counts = {"learned": 0, "shed": 0, "model_version": 0}
        # Last stage first, so that no stage seems to have had more than the one before it.
        for stage in reversed(self._stages):
            counts |= stage.stats()
        counts["ok"] += counts["learned"]
        counts["crc_failures"] -= counts["learned"]
        if counts["crc_failures"] < 0:
            counts["truncated"] += counts["crc_failures"]
            counts["crc_failures"] = 0
        return counts
