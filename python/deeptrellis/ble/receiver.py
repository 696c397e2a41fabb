"""The whole receiver as one function."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._ble import DEFAULT_LIST_SIZE, check_list_size
from .._ble_receiver import ArrayFinder, decode_burst
from ..blocks import pdu
from .link_layer import receiver_settings

_PIECE = 1 << 20


def receive(
    samples: ArrayLike,
    samp_rate: float,
    *,
    bad_crc: bool = False,
    detector: str = "auto",
    model: str | None = None,
    list_size: int = DEFAULT_LIST_SIZE,
    **settings: Any,
) -> list[dict[str, Any]]:
    signal = np.asarray(samples)
    if signal.ndim != 1 or not np.iscomplexobj(signal):
        raise ValueError(f"samples must be a complex vector, not {signal.dtype} of shape {signal.shape}")
    check_list_size(list_size, 1)
    finder = ArrayFinder(receiver_settings(samp_rate, **settings), 0)
    packets = []
    for start in range(0, len(signal), _PIECE):
        for burst in finder.push(signal[start : start + _PIECE], last=start + _PIECE >= len(signal)):
            packet = pdu.as_dict(decode_burst(burst, list_size))
            if packet["crc_ok"] or bad_crc:
                packets.append(packet)
    return packets
