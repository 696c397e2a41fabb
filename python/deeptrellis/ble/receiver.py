# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole receiver as one function."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import pdu
from .._ble import DEFAULT_LIST_SIZE, Settings
from .._ble_receiver import ArrayFinder, decode_burst, stretch_kind
from .network.site import SiteCollector
from .network.stage import LearnedStage, check_detector, watching_air
from .phy.link_layer import ADVERTISING_ADDRESS, ADVERTISING_CRC_INIT, receiver_settings

_PIECE = 1 << 20


def _bursts_in(pieces: Iterable[NDArray[Any]], settings: Settings) -> Iterator[pdu.Pmt]:
    """What the finder sends for a stream that comes in pieces."""
    finder = ArrayFinder(settings, 0)
    for piece in pieces:
        yield from finder.push(piece, last=False)
    yield from finder.push(np.zeros(0, np.complex64), last=True)


def show_to_site(
    pieces: Iterable[NDArray[Any]], settings: Settings, model: str | None, site: SiteCollector
) -> None:
    """Receives a stream only for what the collector takes from it."""
    learned = LearnedStage(model, DEFAULT_LIST_SIZE, site=site)
    for burst in _bursts_in(pieces, settings):
        if not stretch_kind(burst):
            learned.study(burst)
        list(learned.feed(decode_burst(burst, DEFAULT_LIST_SIZE)))
    site.flush()


def receive(
    samples: ArrayLike,
    samp_rate: float,
    *,
    bad_crc: bool = False,
    detector: str = "auto",
    model: str | None = None,
    list_size: int = DEFAULT_LIST_SIZE,
    channel: int | None = None,
    freq: float | None = None,
    phys: str | Iterable[str] | None = None,
    access_address: int = ADVERTISING_ADDRESS,
    crc_init: int = ADVERTISING_CRC_INIT,
    whitening: str | int = "auto",
    find_links: bool = False,
) -> list[dict[str, Any]]:
    """Bluetooth LE receiver for an array: `ble_receiver` without a flowgraph.

    Args:
        samples: Complex [n], or [2, n] from two antennas, at any level.
        samp_rate: Samples a second, 1e6 to 122.88e6.
        bad_crc: Also give the best guesses at packets that fail their CRC.
        detector, model, list_size, channel, freq, phys, access_address, crc_init, whitening, find_links: As
            for `ble_receiver`.

    Returns:
        Every packet in order of time, as the metadata that `ble_receiver` gives it.
    """
    signal = np.asarray(samples)
    if signal.ndim == 0 or signal.shape[:-1] not in ((), (2,)) or not np.iscomplexobj(signal):
        raise ValueError(
            f"samples must be a complex vector, or two as [2, n], not {signal.dtype} of shape {signal.shape}"
        )
    settings = receiver_settings(
        samp_rate,
        channel=channel,
        freq=freq,
        phys=phys,
        access_address=access_address,
        crc_init=crc_init,
        whitening=whitening,
        find_links=find_links,
        antennas=signal.ndim,
    )
    return receive_as_set(signal, settings, detector, model, list_size, bad_crc)


def receive_as_set(
    signal: NDArray[Any], settings: Settings, detector: str, model: str | None, list_size: int, bad_crc: bool
) -> list[dict[str, Any]]:
    detector = check_detector(detector, model)
    learned = LearnedStage(model, list_size)
    finder, packets = ArrayFinder(watching_air(settings, detector), 0), []

    def decode(bursts: list[pdu.Pmt]) -> None:
        for burst in bursts:
            decoded = decode_burst(burst, 0 if detector == "learned" else list_size)
            for packet in map(pdu.as_dict, [decoded] if detector == "model" else learned.feed(decoded)):
                if packet["crc_ok"] or bad_crc:
                    packets.append(
                        {key: value for key, value in packet.items() if not key.startswith("burst_")}
                    )

    def decode_and_follow(bursts: list[pdu.Pmt]) -> None:
        decode(bursts)
        for packet in learned.take_learned():
            finder.follow(packet)

    count = signal.shape[-1]
    for start in range(0, count + 1, _PIECE):
        decode(finder.push(signal[..., start : start + _PIECE], start + _PIECE > count, decode_and_follow))
    return packets
