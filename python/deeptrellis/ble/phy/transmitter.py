# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets as waveforms, from perfect or faulty transmitters."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._ble import check_samp_rate, modulate, symbols, whitening_index
from . import link_layer

_CTE_PRESENT = 0x20  # In a data PDU's first byte: the header has a third.
_WOBBLE_RATE_HZ = 1250
# The Bluetooth RF-PHY test suite's dirty transmitter: carrier in kHz, modulation index, clock error in ppm.
_DIRTY = (
    (100, 0.45, -50), (19, 0.48, -50), (-3, 0.46, 50), (1, 0.52, 50), (52, 0.53, 50),
    (0, 0.54, -50), (-56, 0.47, -50), (97, 0.50, -50), (-25, 0.45, -50), (-100, 0.55, 50),
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """How one packet departs from the ideal.

    Attributes:
        carrier_hz: The carrier's offset.
        mod_index: The modulation index. Bluetooth allows 0.45 to 0.55.
        clock_ppm: How much too fast the symbol clock runs, in parts per million.
        drift_hz: A linear change of the carrier from the packet's start to its end.
        wobble_hz: The signed amplitude of a 1250 Hz sinusoidal change of the carrier.
        phase: The carrier's phase at the start, in radians.
        delay: The start's delay, from 0 to 1 samples.
        bt: The Gaussian filter's bandwidth, in symbol rates. Bluetooth asks for 0.5.
    """

    carrier_hz: float = 0.0
    mod_index: float = 0.5
    clock_ppm: float = 0.0
    drift_hz: float = 0.0
    wobble_hz: float = 0.0
    phase: float = 0.0
    delay: float = 0.0
    bt: float = 0.5


_IDEAL = Impairments()


def test_transmitter(kind: str, rng: np.random.Generator) -> Impairments:
    """Draw one packet's impairments from a test transmitter.

    Args:
        kind: "ideal"; "typical", with a carrier within 100 kHz, an index of 0.48 to 0.52 and a clock within
            20 ppm; or "dirty", the worst case of the Bluetooth RF-PHY test suite.
        rng: The source of randomness.

    Returns:
        Impairments for `transmit`.
    """
    if kind == "ideal":
        return _IDEAL
    start = {"phase": rng.uniform(0, 2 * np.pi), "delay": rng.uniform()}
    if kind == "typical":
        return Impairments(
            carrier_hz=rng.uniform(-100e3, 100e3),
            mod_index=rng.uniform(0.48, 0.52),
            clock_ppm=rng.uniform(-20, 20),
            drift_hz=rng.uniform(-2e3, 2e3),
            **start,
        )
    if kind == "dirty":
        khz, mod_index, ppm = _DIRTY[rng.integers(len(_DIRTY))]
        wobble = float(rng.choice([-50e3, 50e3]))
        return Impairments(
            carrier_hz=khz * 1e3, mod_index=mod_index, clock_ppm=ppm, wobble_hz=wobble, **start
        )
    raise ValueError(f"the transmitter must be ideal, typical or dirty, not {kind!r}")


# Keeps pytest from collecting the function wherever it is imported.
test_transmitter.__test__ = False  # type: ignore[attr-defined]


def transmit(
    pdu: bytes,
    phy: str,
    samp_rate: float,
    *,
    channel: int = 37,
    access_address: int = link_layer.ADVERTISING_ADDRESS,
    crc_init: int = link_layer.ADVERTISING_CRC_INIT,
    whitening: str | int = "auto",
    offset_hz: float = 0.0,
    impairments: Impairments = _IDEAL,
    crc: bytes | None = None,
) -> NDArray[np.complex64]:
    """Modulate one Bluetooth LE packet.

    Args:
        pdu: The header and the payload.
        phy: "1M", "2M", "S2" or "S8".
        samp_rate: Samples a second, from 1e6 to 122.88e6.
        channel: The channel index, 0 to 39, which selects the whitening.
        access_address: 32 bits. The default is that of advertising.
        crc_init: The CRC's 24 starting bits. The default is that of advertising.
        whitening: "auto" for the channel's sequence, "off", or another channel's index.
        offset_hz: The packet's distance from the centre of the output.
        impairments: The transmitter's faults.
        crc: Three bytes to send in place of the right CRC.

    Returns:
        Complex samples [n] of unit power, from the first sample of the preamble.
    """
    pdu = bytes(pdu)
    has_cte_info = len(pdu) > 2 and pdu[0] & _CTE_PRESENT and pdu[1] == len(pdu) - 3
    if len(pdu) < 2 or pdu[1] != len(pdu) - 2 and not has_cte_info:
        raise ValueError(f"a PDU's second byte must count the bytes after it; this one has {len(pdu)} in all")
    if crc is not None and len(crc) != 3:
        raise ValueError(f"a CRC has 3 bytes, not {len(crc)}")
    link_layer.channel_hz(channel)
    check_samp_rate(samp_rate)
    sent = symbols(
        phy,
        link_layer.checked_field(access_address, 32, "access address"),
        pdu + (link_layer.crc(pdu, crc_init) if crc is None else bytes(crc)),
        whitening_index(str(whitening), channel),
    )
    symbol_rate = (2e6 if phy == "2M" else 1e6) * (1 + 1e-6 * impairments.clock_ppm)
    return modulate(
        sent,
        bt=impairments.bt,
        mod_index=impairments.mod_index,
        samples_per_symbol=samp_rate / symbol_rate,
        delay=impairments.delay,
        phase=impairments.phase,
        carrier=(offset_hz + impairments.carrier_hz) / symbol_rate,
        drift=impairments.drift_hz / symbol_rate,
        wobble=impairments.wobble_hz / symbol_rate,
        wobble_rate=_WOBBLE_RATE_HZ / symbol_rate,
    )
