# SPDX-License-Identifier: GPL-3.0-or-later
"""The blind equaliser as a NumPy function.

Its core is Teng and Chen's Algorithm 2: gradient descent on a syndrome loss, through the decoder, to the taps
of a linear filter. From a single start that often fails, so it adds these:

- A search, whenever it is not locked. Starts come from the samples' second and fourth moments, and each is
  tried at every delay. The frozen-bit loss picks among them, and the CRC settles the sign.
- A fit to the decoder's output, as one more start in each window. This moves the filter to its best delay.
- A fixed output power, so that it needs no noise level and the taps cannot run away.
- A penalty on a coloured output. The losses have false minima, where the filter smooths noise into the
  all-zero codeword.
- Cancellation of the interference that the decoder can account for.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._polar import Equalizer
from .arguments import Model, find_loss, whole
from .code import Code
from .nr import NrCode


class Equalized(NamedTuple):
    """What the blind equaliser found.

    Attributes:
        soft: Soft bits ln P(1)/P(0), [frames, length].
        locked: Whether it was locked in each window, [windows].
        snr_db: The SNR at its output in each window, [windows].
        taps: The linear filter after the last window, [taps]. Symbol i is the real part of
            `sum(taps[k] * samples[i + delay - k])`, up to scale.
        delay: That filter's delay in samples.
    """

    soft: NDArray[np.float32]
    locked: NDArray[np.bool_]
    snr_db: NDArray[np.float64]
    taps: NDArray[Any]
    delay: int


def require_equalizable(code: Code) -> None:
    if isinstance(code, NrCode):
        raise ValueError("the blind equaliser takes a polar.Code, not an NrCode with its rate matching")


def equalize(
    code: Code,
    samples: ArrayLike,
    *,
    frames: int = 100,
    taps: int = 5,
    max_delay: int | None = None,
    loss: str | None = None,
    cancel_passes: int = 2,
    iterations: int = 5,
    model: Model = None,
) -> Equalized:
    """Equalise polar-coded BPSK blindly: the code's parity checks take the place of pilots.

    Its output suits either decoder. Without a CRC the sign is unknown, and so is the last message bit.

    Args:
        code: The frames' code, which may not be an `NrCode`.
        samples: Frames back to back, real or complex, at one sample a symbol, [samples]. Samples that are not
            finite count as zero.
        frames: Frames in each window that it adapts on (the paper's M).
        taps: The linear filter's length, 1 to 32.
        max_delay: The first frame's strongest path arrives within this many samples; anywhere in a frame,
            if None.
        loss: The syndrome loss: "frozen", "crc" or "both". If None, all that the code has.
        cancel_passes: Passes that take away the interference which the decoder can account for. 0 leaves
            the paper's linear filter.
        iterations: Those of the belief-propagation decoder inside it.
        model: That decoder's weights, as for `Code.decode`.

    Returns:
        `Equalized`, with `len(samples) // length` frames.
    """
    require_equalizable(code)
    array = np.asarray(samples)
    if array.ndim != 1 or array.dtype.kind not in "iufc" or len(array) < code.length:
        raise ValueError(f"samples must be one row of at least {code.length} real or complex numbers")
    if whole(frames, "frames") < 1:
        raise ValueError(f"frames must be at least 1, not {frames}")
    if loss not in (None, "frozen", "crc", "both"):
        raise ValueError(f"the equaliser's loss must be frozen, crc or both, not {loss!r}")
    equalizer = Equalizer(
        code._decoder(iterations, model),
        whole(taps, "taps"),
        np.iscomplexobj(array),
        find_loss(loss or ("both" if code.crc_bits else "frozen")),
        code.length - 1 if max_delay is None else whole(max_delay, "max_delay"),
        whole(cancel_passes, "cancel_passes"),
        search=True,
    )
    return run_windows(equalizer, code, array, int(frames))


def run_windows(
    equalizer: Any, code: Code, samples: NDArray[Any], frames: int, words: NDArray[np.uint8] | None = None
) -> Equalized:
    total, margin = len(samples) // code.length, equalizer.history + equalizer.lookahead
    is_complex = np.iscomplexobj(samples)
    with np.errstate(over="ignore"):
        single = samples.astype(np.complex64 if is_complex else np.float32)
    padded = np.pad(single, (equalizer.history, equalizer.lookahead))
    columns = padded.view(np.float32).reshape(len(padded), -1)
    windows = []
    for first in range(0, total, frames):
        last = min(first + frames, total)
        window = columns[first * code.length : last * code.length + margin]
        windows.append(equalizer.process(window, last - first, None if words is None else words[first:last]))
    soft, taps, delays, snr_db, locked = zip(*windows, strict=True)
    real, imaginary = np.split(taps[-1], 2) if is_complex else (taps[-1], None)
    final_taps = real if imaginary is None else real - 1j * imaginary
    return Equalized(np.concatenate(soft), np.array(locked), np.array(snr_db), final_taps, delays[-1])
