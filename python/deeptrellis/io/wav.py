# SPDX-License-Identifier: GPL-3.0-or-later
"""The header of a WAV file, read without seeking so that a pipe will do.

The standard library's reader takes neither floats nor RF64, and SDR programs write both.
"""

import re
import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .samples import SampleFormat, Stretch, format_for

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_COMPONENTS = {
    (_PCM, 8): "u1",
    (_PCM, 16): "<i2",
    (_PCM, 24): "V3",
    (_PCM, 32): "<i4",
    (_FLOAT, 32): "<f4",
    (_FLOAT, 64): "<f8",
}
_MAX_HEADER_BYTES = 1 << 24
# Lengths that writers leave when they stream, are cut short or pass 4 GB.
_UNKNOWN_LENGTH_FROM = 0x7FFFF000
LENGTH_MODULUS = 1 << 32
# After a byte of padding, perhaps: a name, and a length under 16 MiB.
_CHUNK_HEADING = re.compile(rb"\0?[A-Za-z][A-Za-z0-9 ]{3}...\0", re.DOTALL)


class WavHeader(NamedTuple):
    format: SampleFormat
    samp_rate: float
    freq: float | None
    header_bytes: int
    data_bytes: int | None
    streams: int = 1


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def _sample_format(
    chunk: bytes, given: SampleFormat | None, allow_real: bool
) -> tuple[SampleFormat, float, int]:
    """Also the rate and the number of streams. A real format, if given, only says that this is audio."""
    if len(chunk) < 16:
        raise ValueError("the WAV header has no complete fmt chunk")
    encoding, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(chunk[24:26], "little")
    is_real = given.is_real if given else allow_real and channels == 1
    if not channels or (channels != 2 and not is_real):
        raise ValueError(f"an IQ recording needs two WAV channels, I and Q, and this has {channels}")
    if given and not is_real:
        return given, float(rate), 1
    if (encoding, bits) not in _COMPONENTS:
        raise ValueError(f"WAV encoding {encoding} with {bits} bits is not supported: use PCM or floats")
    stored = format_for(_COMPONENTS[encoding, bits], f"{bits}-bit WAV", is_real=is_real)
    return stored, float(rate), channels if is_real else 1


def read_header(
    read: Callable[[int], bytes], given: SampleFormat | None = None, *, allow_real: bool = False
) -> WavHeader:
    """Reads from just after the 12 bytes that is_wav takes, up to the first sample."""
    chunks: dict[bytes, bytes] = {}
    position = 12
    while True:
        heading = read(8)
        position += 8
        name, length = heading[:4], int.from_bytes(heading[4:], "little")
        if len(heading) < 8 or (name != b"data" and position + length > _MAX_HEADER_BYTES):
            raise ValueError("the WAV header is cut short or damaged: it leads to no data chunk")
        if name == b"data":
            break
        body = read(length + length % 2)
        position += len(body)
        if name in (b"fmt ", b"ds64", b"auxi"):
            chunks[name] = body
    sample_format, rate, streams = _sample_format(chunks.get(b"fmt ", b""), given, allow_real)
    if not 0 < length < _UNKNOWN_LENGTH_FROM:
        length = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
    # SpectraVue's auxi chunk, which other SDR programs copy, has the centre after two 16-byte dates.
    centre = int.from_bytes(chunks.get(b"auxi", b"")[32:36], "little")
    return WavHeader(
        sample_format, rate, centre if 2.3e9 < centre < 2.6e9 else None, position, length or None, streams
    )


def stretches(header: WavHeader, peek: Callable[[int], bytes]) -> Iterator[Stretch]:
    """SDR++ and SDRangel store a length modulo 2^32, so the samples end only where no more follow."""
    yield Stretch(header.data_bytes)
    while len(following := peek(9)) >= 8 and not _CHUNK_HEADING.match(following):
        yield Stretch(LENGTH_MODULUS)
