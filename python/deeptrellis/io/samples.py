# SPDX-License-Identifier: GPL-3.0-or-later
"""The ways in which I and Q are stored, and the pieces in which they travel."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._ble import widen

_COMMON_INTEGERS = (np.dtype(np.int8), np.dtype(np.uint8), np.dtype(np.int16))


@dataclass(frozen=True)
class SampleFormat:
    name: str
    component: np.dtype
    bits: int | None = None  # Of an integer that does not fill its component.
    is_real: bool = False

    @property
    def sample_bytes(self) -> int:
        return (1 if self.is_real else 2) * self.component.itemsize

    @property
    def is_integer(self) -> bool:
        return self.component.kind != "f"

    @property
    def full_scale(self) -> float:
        return 2.0 ** ((self.bits or 8 * self.component.itemsize) - 1)

    @property
    def _zero(self) -> float:
        return self.full_scale - 0.5 if self.component.kind == "u" else 0.0

    @property
    def widening(self) -> tuple[np.dtype, float, float] | None:
        """The component, its zero and its scale, if the C++ code can turn this format into floats."""
        is_common = self.component in _COMMON_INTEGERS and not self.is_real
        return (self.component, self._zero, 1 / self.full_scale) if is_common else None

    def decode(self, data: bytes | memoryview, out: np.ndarray | None = None) -> np.ndarray:
        """The whole samples as complex64 or float32, in the start of out if given. Integers span ±1."""
        count = len(data) // self.sample_bytes
        samples = (
            np.empty(count, np.float32 if self.is_real else np.complex64) if out is None else out[:count]
        )
        floats = samples.view(np.float32)
        stored = np.frombuffer(data, self.component, len(floats))
        if self.component.kind == "V":  # NumPy has no 24-bit integer.
            triples = stored.view([("low", "<u2"), ("high", "i1")])
            stored = triples["high"].astype(np.int32) << 16 | triples["low"]
        if (widening := self.widening) and stored.flags.aligned:
            widen(stored, *widening[1:], floats)
            return samples
        with np.errstate(all="ignore"):
            np.copyto(floats, stored, casting="unsafe")
        if self._zero:
            floats -= self._zero
        if self.is_integer:
            floats *= 1 / self.full_scale
        return samples

    def encode(self, samples: np.ndarray) -> bytes:
        floats = np.ascontiguousarray(samples, np.float32 if self.is_real else np.complex64).view(np.float32)
        if self.is_integer:
            low = 0 if self._zero else -self.full_scale
            high = low + 2 * self.full_scale - 1
            floats = floats.astype(np.float64) if self.component.itemsize > 2 else floats
            floats = np.rint(floats * (high - self._zero) + self._zero).clip(low, high)
        return floats.astype(self.component, copy=False).tobytes()


_COMPONENTS = {
    "cf32": "<f4",
    "cs16": "<i2",
    "cs8": "i1",
    "cu8": "u1",
    "cf64": "<f8",
    "cs32": "<i4",
    "cu16": "<u2",
}
FORMATS = {name: SampleFormat(name, np.dtype(component)) for name, component in _COMPONENTS.items()}
FORMATS["sc16q11"] = SampleFormat("sc16q11", np.dtype("<i2"), bits=12)  # A bladeRF's.
REAL_FORMATS = {
    name: SampleFormat(name, np.dtype(component), is_real=True)
    for name, component in {"f32": "<f4", "s16": "<i2"}.items()
}
_EXTENSIONS = {
    **{"c16": "cs16", "c8": "cs8"},  # PortaPack
    **{"fc32": "cf32", "fc64": "cf64", "sc32": "cs32", "sc16": "cs16", "sc8": "cs8"},  # UHD
    **{"ci32": "cs32", "ci16": "cs16", "ci8": "cs8", "cfile": "cf32"},
    # Universal Radio Hacker counts the bits of I and Q together.
    **{
        "complex": "cf32",
        "complex32s": "cs16",
        "complex32u": "cu16",
        "complex16s": "cs8",
        "complex16u": "cu8",
    },
}


def format_for(component: str, name: str, *, is_real: bool = False) -> SampleFormat:
    """The format with this NumPy component type, under its usual name if it has one."""
    dtype = np.dtype(component)
    usual = (known for known in (REAL_FORMATS if is_real else FORMATS).values() if known.component == dtype)
    return next(usual, SampleFormat(name, dtype, is_real=is_real))


def format_named(name: str, *, allow_real: bool = False) -> SampleFormat:
    formats = FORMATS | REAL_FORMATS if allow_real else FORMATS
    if name not in formats:
        raise ValueError(f"the format must be one of {', '.join(formats)}, not {name!r}")
    return formats[name]


def format_from_extension(path: str, *, allow_real: bool = False) -> SampleFormat:
    """What the extension says, or else GNU Radio's own cf32."""
    extension = path.rpartition(".")[2].lower()
    formats = FORMATS | REAL_FORMATS if allow_real else FORMATS
    return formats.get(_EXTENSIONS.get(extension, extension), FORMATS["cf32"])


class Piece(NamedTuple):
    """Whole samples as stored; with several antennas, a sample of each in turn.

    After a gap, time is that of the first, in seconds from the stream's start.
    """

    data: bytes | memoryview
    time: float | None = None


class Stretch(NamedTuple):
    """The next size bytes of a file, or with None all the rest, are samples. time is as for a Piece."""

    size: int | None
    time: float | None = None
