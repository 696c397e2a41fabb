# SPDX-License-Identifier: GPL-3.0-or-later
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import ble, pdu
from ..ble.scene.layout import channel_offset

MAX_WAITING = 4096
MAX_GAP_SECONDS = 10.0


class ble_transmitter(gr.basic_block):
    """Bluetooth LE modulator: each PDU (header and payload) on port `in` becomes a packet of unit power.

    The metadata keys phy, channel, access_address and crc_init override the settings for one packet. Each
    packet is tagged with packet_len, tx_sob and tx_eob.

    Args:
        samp_rate: Samples a second, from 1e6 to 122.88e6.
        phy: "1M", "2M", "S2" or "S8".
        channel: The channel index, 0 to 39.
        freq: The centre of the output in Hz. The default is the channel's.
        access_address: 32 bits. The default is that of advertising.
        crc_init: The CRC's 24 starting bits. The default is that of advertising.
        whitening: "auto" for the channel's sequence, "off", or another channel's index.
        transmitter: "ideal", "typical" or "dirty", as for `ble.test_transmitter`.
        gap: Seconds of zeros after each packet, up to 10.
        continuous: Whether zeros also fill the time until the next PDU comes.
        seed: Seeds the transmitter's faults.
    """

    def __init__(
        self,
        samp_rate: float,
        *,
        phy: str = "S8",
        channel: int = 37,
        freq: float | None = None,
        access_address: int = 0x8E89BED6,
        crc_init: int = 0x555555,
        whitening: str | int = "auto",
        transmitter: str = "ideal",
        gap: float = 150e-6,
        continuous: bool = False,
        seed: int = 0,
    ) -> None:
        gr.basic_block.__init__(self, "ble_transmitter", None, [np.complex64])
        if not 0 <= gap <= MAX_GAP_SECONDS:
            raise ValueError(f"gap must be from 0 to {MAX_GAP_SECONDS:g} seconds, not {gap}")
        self._samp_rate, self._whitening, self._transmitter = samp_rate, whitening, transmitter
        self._freq = ble.channel_hz(channel) if freq is None else freq
        self._settings = {
            "phy": phy,
            "channel": channel,
            "access_address": access_address,
            "crc_init": crc_init,
        }
        self._continuous = continuous
        self._waiting: deque[tuple[bytes, dict[str, Any]]] = deque()
        self._burst = np.zeros(0, np.complex64)
        self._sent = self._length = 0
        self._rng = np.random.default_rng()
        self._modulate(bytes(2), self._settings)  # Raises for bad settings.
        self._rng = np.random.default_rng(seed)
        self._gap = round(gap * samp_rate)
        pdu.handle(self, "in", self._accept)

    def set_phy(self, phy: str) -> None:
        settings = self._settings | {"phy": phy}
        self._modulate(bytes(2), settings)
        self._settings = settings

    def _modulate(self, data: bytes, settings: dict[str, Any]) -> np.ndarray:
        return ble.transmit(
            data,
            samp_rate=self._samp_rate,
            whitening=self._whitening,
            offset_hz=channel_offset(settings["channel"], self._samp_rate, self._freq),
            impairments=ble.test_transmitter(self._transmitter, self._rng),
            **settings,
        )

    def _accept(self, message: pdu.Pmt) -> None:
        data = pdu.payload(message, np.uint8).tobytes()
        if len(self._waiting) >= MAX_WAITING:
            raise ValueError(
                f"{MAX_WAITING} packets are waiting already: they come faster than they are sent"
            )
        settings = dict(self._settings)
        for key in settings:
            value = pmt.to_python(pmt.dict_ref(pmt.car(message), pmt.intern(key), pmt.PMT_NIL))
            if value is not None:
                is_hex = key in ("access_address", "crc_init") and isinstance(value, str)
                settings[key] = int(value, 16) if is_hex else value
        self._waiting.append((data, settings))

    def _tag(self, position: int, key: str, value: Any) -> None:
        self.add_item_tag(0, self.nitems_written(0) + position, pmt.intern(key), pmt.to_pmt(value))

    def _begin_next(self) -> bool:
        while self._waiting:
            try:
                self._burst = self._modulate(*self._waiting.popleft())
            except (ValueError, TypeError) as error:
                gr.logger(self.alias()).warn(f"dropped a message: {error}")
                continue
            self._sent, self._length = 0, len(self._burst) + self._gap
            self._tag(0, "packet_len", self._length)
            self._tag(0, "tx_sob", True)
            return True
        return False

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        out = output_items[0]
        if self._sent == self._length and not self._begin_next():
            if not self._continuous or self.finished():
                return 0
            out[:] = 0
            return len(out)
        count = min(len(out), self._length - self._sent)
        part = self._burst[self._sent : self._sent + count]
        out[: len(part)], out[len(part) : count] = part, 0
        self._sent += count
        if self._sent == self._length:
            self._tag(count - 1, "tx_eob", True)
        return count
