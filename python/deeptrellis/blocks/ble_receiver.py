# SPDX-License-Identifier: GPL-3.0-or-later
"""The Bluetooth LE receiver as blocks."""

from collections.abc import Iterable

from gnuradio import gr

from .._ble import DEFAULT_LIST_SIZE, check_list_size
from .._ble_receiver import BurstFinder, ble_decoder, live_decoder
from ..ble.network.stage import check_detector, watching_air
from ..ble.phy.link_layer import ADVERTISING_ADDRESS, ADVERTISING_CRC_INIT, receiver_settings
from ..ble.protocol.adviser import Adviser
from ..ble.protocol.keys import load_keys
from ..io.samples import SampleFormat
from .ble_learned_decoder import COUNTS, SidecarFeeder, ble_learned_decoder

_PORTS = ("ok", "fail")


def ble_burst_finder(
    samp_rate: float,
    *,
    channel: int | None = None,
    freq: float | None = None,
    phys: str | Iterable[str] | None = None,
    access_address: int = ADVERTISING_ADDRESS,
    crc_init: int = ADVERTISING_CRC_INIT,
    whitening: str | int = "auto",
    find_links: bool = False,
    live: bool = False,
    threads: int = 0,
    busy_air: bool = False,
    antennas: int = 1,
    addresses: str | Iterable[str] = (),
    irks: str | Iterable[str] = (),
    ltks: str | Iterable[str] = (),
    key_file: str | None = None,
) -> gr.basic_block:
    """Packet detector: the first stage of `ble_receiver`, which finds packets and cuts out their samples.

    Args:
        samp_rate, channel, freq, phys, access_address, crc_init, whitening, find_links, live, antennas: As
            for `ble_receiver`.
        addresses, irks, ltks, key_file: As for `ble_receiver`.
        threads: 1 to 256, or 0 to follow the channels and the cores. The count never changes the results.
        busy_air: Also send the stretches of air in which a packet may lie under another signal. Connect
            `ble_decoder`'s ports `ok`, `fail` and `air` to `ble_learned_decoder`, which searches them.

    Returns:
        A block with complex input, and `ble_receiver`'s three setters. Its port `bursts` carries one PDU of
        complex samples at 4 Msps for each packet, in order of time, for `ble_decoder`.
    """
    settings = receiver_settings(
        samp_rate,
        channel=channel,
        freq=freq,
        phys=phys,
        access_address=access_address,
        crc_init=crc_init,
        whitening=whitening,
        find_links=find_links,
        live=live,
        antennas=antennas,
    )
    finder = BurstFinder(watching_air(settings, "auto" if busy_air else "model"), threads)
    Adviser(load_keys(irks, ltks, key_file), addresses).advise(finder)
    return finder


class ble_receiver(gr.hier_block2):
    """Bluetooth LE receiver for LE 1M, LE 2M and LE Coded, on one channel or on all that a band holds.

    The input is a complex stream at any level. Port `ok` carries each good packet's header and payload, and
    port `fail` the samples of the others; connected to one input port, they stay in order of time. The
    setters, and `rx_freq` and `rx_rate` tags, retune a running block.

    Args:
        samp_rate: Samples a second, 1e6 to 122.88e6.
        channel: A channel index, 0 to 39. Without `freq`, the input is centred on it; with `freq`, it alone
            is received.
        freq: The input's centre in Hz. Without `channel`, every channel that fits is received.
        phys: Some of "1M,2M,coded". By default, all that the rate allows.
        access_address, crc_init: The 32-bit address and the 24-bit CRC start value; by default those of
            advertising. The links that packets announce are received too.
        whitening: "auto" for each packet's own channel, "off", or a channel index.
        find_links: Also find connections and periodic trains that were running before the block started.
        detector: "formula" (or "model") for the formulas, "learned" for the network, "auto" for both.
        model, sidecar: As for `ble_learned_decoder`.
        list_size: The paths that are tried against the CRC in each pass, 1 to 4096.
        live: The source is a radio, which cannot wait. The block then sheds its least valuable work while it
            falls behind, and says so in the log.
        raw_bytes: Give the keys `pdu` and `crc` as bytes. GNU Radio never frees text, so with hex each
            distinct packet takes about 200 bytes for as long as the program runs.
        threads: As for `ble_burst_finder`.
        antennas: With 2 there are two inputs, for two receivers of one radio. Tags are read from the first.
        addresses, irks, ltks, key_file: As for `ble_parser`, which alone filters and gives plain text. Here
            they make these devices' links the last to be dropped, and links that encrypted packets announce
            are followed.
    """

    _stored: SampleFormat | None = None  # A subclass's input, in place of complex samples.

    def __init__(
        self,
        samp_rate: float,
        *,
        channel: int | None = None,
        freq: float | None = None,
        phys: str | Iterable[str] | None = None,
        access_address: int = ADVERTISING_ADDRESS,
        crc_init: int = ADVERTISING_CRC_INIT,
        whitening: str | int = "auto",
        find_links: bool = False,
        detector: str = "auto",
        model: str | None = None,
        sidecar: str | None = None,
        list_size: int = DEFAULT_LIST_SIZE,
        live: bool = False,
        raw_bytes: bool = False,
        threads: int = 0,
        antennas: int = 1,
        addresses: str | Iterable[str] = (),
        irks: str | Iterable[str] = (),
        ltks: str | Iterable[str] = (),
        key_file: str | None = None,
    ) -> None:
        width = self._stored.sample_bytes if self._stored else gr.sizeof_gr_complex
        ports = 2 if antennas == 2 else 1
        super().__init__("ble_receiver", gr.io_signature(ports, ports, width), gr.io_signature(0, 0, 0))
        check_list_size(list_size, 1)
        detector = check_detector(detector, model, sidecar)
        settings = receiver_settings(
            samp_rate,
            channel=channel,
            freq=freq,
            phys=phys,
            access_address=access_address,
            crc_init=crc_init,
            whitening=whitening,
            find_links=find_links,
            live=live,
            antennas=antennas,
        )
        widening = (self._stored and self._stored.widening) or ()
        finder = self._finder = BurstFinder(
            watching_air(settings, detector, is_learning=bool(sidecar)), threads, *widening
        )
        Adviser(load_keys(irks, ltks, key_file), addresses).advise(finder)
        make_decoder = live_decoder if live else ble_decoder
        decoder = make_decoder(0 if detector == "learned" else list_size, raw_bytes=raw_bytes)
        self._stages = [finder, decoder]
        for index in range(ports):
            self.connect((self, index), (finder, index))
        self.msg_connect(finder, "bursts", decoder, "in")
        if detector != "model":
            learned = ble_learned_decoder(model=model, sidecar=sidecar, list_size=list_size, live=live)
            self._stages.append(learned)
            learned._stage.raw_bytes = raw_bytes
            learned._serve(finder, live)
            for port in (*_PORTS, "air"):
                self.msg_connect(decoder, port, learned, "in")
        if sidecar and detector == "auto":
            self._feeder = SidecarFeeder(learned)
            self.msg_connect(finder, "bursts", self._feeder, "in")
        for port in _PORTS:
            self.message_port_register_hier_out(port)
            self.msg_connect(self._stages[-1], port, self, port)

    def set_samp_rate(self, samp_rate: float) -> None:
        self._finder.set_samp_rate(samp_rate)

    def set_channel(self, channel: int | None) -> None:
        self._finder.set_channel(channel)

    def set_freq(self, freq: float | None) -> None:
        self._finder.set_freq(freq)

    def _abandon(self) -> None:
        """Lets what is queued drain cheaply, so that a run that is told to stop ends at once."""
        for stage in self._stages:
            stage._abandon()

    def _release(self) -> None:
        """Once its flowgraph has ended. An edge to its own port would keep its input's buffer for ever."""
        for port in _PORTS:
            self.msg_disconnect(self._stages[-1], port, self, port)
        self.disconnect_all()

    def _network_error(self) -> str:
        """Why the network could not run, in words; empty if it could."""
        return "".join(stage._error() for stage in self._stages if isinstance(stage, ble_learned_decoder))

    def shedding(self) -> str:
        """What a live block is leaving out to keep up, in words; empty when nothing."""
        return str(self._finder.shedding())

    def stats(self) -> dict[str, int]:
        """Counts since the block was made.

        Returns:
            `samples`, of which some were `nonfinite` and some `shed_samples` (received with less effort);
            `syncs`, which ended as `ok` (some `learned`), `crc_failures` or `truncated`; the counts of
            `ble_learned_decoder.stats`; `links` followed, `links_found` and
            `links_dropped`; and `unexplained_bursts` on data channels.
        """
        counts = dict.fromkeys(COUNTS, 0)
        # Last stage first, so that no stage seems to have had more than the one before it.
        for stage in reversed(self._stages):
            counts |= stage.stats()
        counts["ok"] += counts["learned"]
        counts["syncs"] += counts["hidden"]
        counts["crc_failures"] -= counts["learned"] - counts["hidden"]
        if counts["crc_failures"] < 0:
            counts["truncated"] += counts["crc_failures"]
            counts["crc_failures"] = 0
        return counts
