# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing a detector from the options that all marker calls share."""

import math
import os
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._marker import MAX_REACH, Extra, Weights
from .._marker import Detector as Kernel
from .channel import Channel
from .layout import Layout

if TYPE_CHECKING:
    from .fbgru import FbGru

Model = str | os.PathLike[str] | bytes | None


class Options(NamedTuple):
    """What chooses a detector, as Code.detect() describes it."""

    p_ins: float | None = None
    p_del: float | None = None
    sigma: float | None = None
    p_sub: float | None = None
    amplitude: float | None = None
    model: Model = None
    max_drift: int | None = None
    open_end: bool = False


class Detector:
    """Forward-backward or FBNet in `kernel`; or FBGRU in `network`, which `kernel` then only guides."""

    def __init__(self, layout: Layout, options: Options) -> None:
        p_ins, p_del, sigma, p_sub, amplitude, model, max_drift, open_end = options
        self.layout, self.open_end = layout, open_end
        self.network: FbGru | None = None
        if max_drift is not None and not (1 <= max_drift <= MAX_REACH and max_drift == int(max_drift)):
            raise ValueError(f"max_drift must be a whole number from 1 to {MAX_REACH}, not {max_drift}")
        if model is None:
            weights = _channel_weights(p_ins, p_del, sigma, p_sub, amplitude)
        elif any(value is not None for value in (p_ins, p_del, sigma, p_sub, amplitude)):
            raise ValueError(
                "a model needs no p_ins, p_del, sigma, p_sub or amplitude: give one or the other"
            )
        else:
            weights, self.network = _load(*_identify(model))
        if self.network is not None:
            self.network.check(layout)
        self.kernel = Kernel(layout.pattern, weights, max_drift and int(max_drift), bool(open_end))

    def soft(
        self, frames: Sequence[NDArray[np.float32]], priors: NDArray[np.float32] | None = None
    ) -> NDArray[np.float32]:
        """Posterior soft bits [frames, data bits]."""
        if self.network is not None:
            if priors is not None:
                raise ValueError("FBGRU takes no priors: use forward-backward or FBNet")
            return self.network.detect(self.layout, frames, self.drift, self.open_end)
        if priors is None:
            return np.array([self.kernel.detect(frame, None, Extra.none).soft for frame in frames])
        pairs = zip(frames, priors, strict=True)
        return (
            np.array([self.kernel.detect(frame, prior, Extra.none).soft for frame, prior in pairs]) + priors
        )

    def drift(
        self, frame: NDArray[np.float32], priors: NDArray[np.float32] | None = None
    ) -> NDArray[np.int32]:
        return self.kernel.detect(frame, priors, Extra.drift).drift


def guide_weights() -> Weights:
    """Loose enough to follow the drift roughly on any channel."""
    return Weights.of_channel(0.02, 0.02, 0.01, 6.0)


def _channel_weights(
    p_ins: float | None,
    p_del: float | None,
    sigma: float | None,
    p_sub: float | None,
    amplitude: float | None,
) -> Weights:
    if p_ins is None or p_del is None or (sigma is None and p_sub is None):
        raise ValueError("give p_ins, p_del and either sigma (soft input) or p_sub (hard input); or a model")
    channel = Channel(p_ins=p_ins, p_del=p_del, p_sub=p_sub or 0, sigma=sigma or 0)
    if amplitude is not None and not 0 < amplitude < math.inf:
        raise ValueError(f"amplitude must be positive and finite, not {amplitude}")
    gain = 2 * (amplitude or 1) / channel.sigma / channel.sigma if channel.sigma else math.inf
    return Weights.of_channel(p_ins, p_del, channel.p_sub, gain)


def _identify(model: str | os.PathLike[str] | bytes) -> tuple[str | bytes, tuple[int, ...]]:
    """The model, and a version that changes when its file does, so that a retrained one is read again."""
    source = os.fspath(model)
    if isinstance(source, str) and os.path.isfile(source):
        status = os.stat(source)
        return source, (status.st_ino, status.st_mtime_ns, status.st_size)
    return source, ()


@lru_cache(maxsize=8)
def _load(source: str | bytes, _version: tuple[int, ...]) -> "tuple[Weights, FbGru | None]":
    # Imported here so that forward-backward does not wait for ONNX.
    from ..io.model_file import read_model
    from .fbgru import FbGru

    model = read_model(source)
    if model.kind == "fbgru":
        return guide_weights(), FbGru(model)
    if model.kind != "fbnet":
        raise ValueError(f"{model.source} is a {model.kind!r} model, and 'fbnet' or 'fbgru' is needed")
    weights = model.weights().get("w")
    if weights is None or weights.shape != (13,) or weights.dtype.kind != "f":
        raise ValueError(f"{model.source} does not hold FBNet's 13 weights")
    return Weights.of_fbnet(weights.tolist()), None
