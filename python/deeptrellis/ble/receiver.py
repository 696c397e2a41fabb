"""The whole receiver as one function."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import pdu
from .._ble import DEFAULT_LIST_SIZE
from .._ble_receiver import ArrayFinder, decode_burst
from .learned_stage import LearnedStage, check_detector, is_worth_learning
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
    """Every packet in some complex samples, in order of time, as the metadata that ble_receiver gives it.

    `settings` and the other options are ble_receiver's. `bad_crc` adds the best guesses at failed packets.
    """
    signal = np.asarray(samples)
    if signal.ndim != 1 or not np.iscomplexobj(signal):
        raise ValueError(f"samples must be a complex vector, not {signal.dtype} of shape {signal.shape}")
    check_detector(detector, model)
    learned = LearnedStage(model, list_size)
    finder = ArrayFinder(receiver_settings(samp_rate, **settings), 0)
    packets = []
    for start in range(0, len(signal), _PIECE):
        for burst in finder.push(signal[start : start + _PIECE], last=start + _PIECE >= len(signal)):
            result = decode_burst(burst, 0 if detector == "learned" else list_size)
            if detector != "model" and is_worth_learning(result):
                packet_message = learned.decode(result)
                result = result if packet_message is None else packet_message
            packet = pdu.as_dict(result)
            if packet["crc_ok"] or bad_crc:
                packets.append({key: value for key, value in packet.items() if not key.startswith("burst_")})
    return packets
