# SPDX-License-Identifier: GPL-3.0-or-later
"""What an LE Audio broadcast says of its streams (Basic Audio Profile, 3.7.2)."""

import io
from typing import Any

ANNOUNCEMENT_UUID, BROADCAST_ID_UUID = "1851", "1852"
_LC3 = 6
_RATES = (8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000, 176400, 192000, 384000)
# For each type of LC3 setting: its key, and what its codes stand for.
_SETTINGS: dict[int, tuple[str, dict[int, Any] | None]] = {
    1: ("sample_rate_hz", dict(enumerate(_RATES, 1))),
    2: ("frame_ms", {0: 7.5, 1: 10}),
    3: ("locations", None),
    4: ("frame_bytes", None),
    5: ("frames_per_sdu", None),
}
_TEXTS = {3: "program", 4: "language"}


def _take(source: io.BytesIO, count: int) -> bytes:
    if len(field := source.read(count)) < count:
        raise EOFError
    return field


def _entries(source: io.BytesIO) -> dict[int, bytes]:
    """A length, and that many bytes of entries, each a length, a type and a value."""
    inner, entries = io.BytesIO(_take(source, _take(source, 1)[0])), {}
    while (length := inner.read(1)) and length[0]:
        entry = _take(inner, length[0])
        entries[entry[0]] = entry[1:]
    return entries


def _settings(entries: dict[int, bytes]) -> dict[str, Any]:
    fields = {}
    for kind, (key, meanings) in _SETTINGS.items():
        if kind in entries:
            code = int.from_bytes(entries[kind][:4], "little")
            fields[key] = meanings.get(code) if meanings else code
    return {key: value for key, value in fields.items() if value is not None}


def parse_streams(service_data: bytes) -> list[dict[str, Any]]:
    """Each stream's number and settings, as far as the data is whole."""
    source, streams = io.BytesIO(service_data), []
    try:
        delay = int.from_bytes(_take(source, 3), "little")
        for _ in range(_take(source, 1)[0]):
            count, coding = _take(source, 6)[:2]
            shared, metadata = _entries(source), _entries(source)
            common = {"codec": "LC3" if coding == _LC3 else f"0x{coding:02x}", "presentation_delay_us": delay}
            texts = {
                key: metadata[kind].decode("utf-8", "replace")
                for kind, key in _TEXTS.items()
                if kind in metadata
            }
            for _ in range(count):
                number, entries = _take(source, 1)[0], shared | _entries(source)
                streams.append(
                    {"stream": number} | common | _settings(entries if coding == _LC3 else {}) | texts
                )
    except EOFError:
        pass
    return streams
