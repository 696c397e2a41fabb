# SPDX-License-Identifier: GPL-3.0-or-later
"""How to go on with a JSON Lines or pcap file that may have been cut anywhere."""

import json
import os
from functools import partial
from typing import BinaryIO

from .output import Layout

_LONGEST_RECORD = 1 << 16
_PCAP_RECORD_HEADING = 16


def _not_continued(file: BinaryIO, cause: str) -> ValueError:
    return ValueError(f"{file.name} cannot be continued, since it {cause}: choose another name")


def _mend_jsonl(file: BinaryIO) -> None:
    if file.read(1) != b"{":
        raise _not_continued(file, "is not JSON Lines")
    start = file.seek(max(file.seek(0, os.SEEK_END) - _LONGEST_RECORD, 0))
    whole, newline, rest = file.read().rpartition(b"\n")
    try:
        json.loads(rest)
    except (ValueError, RecursionError):
        if start and not newline:
            raise _not_continued(file, "is not JSON Lines") from None
        file.truncate(start + len(whole + newline))
    else:
        file.write(b"\n")


def _mend_pcap(ours: bytes, file: BinaryIO) -> None:
    header, size = file.read(len(ours)), os.fstat(file.fileno()).st_size
    if len(header) < len(ours) and ours.startswith(header):
        file.truncate(0)
        return
    if (header[:4], header[20:]) != (ours[:4], ours[20:]):
        raise _not_continued(file, f"is not a pcap file of link type {int.from_bytes(ours[20:], 'little')}")
    end = len(header)
    # A power cut can leave zeros where the last records should be.
    while 0 < (length := int.from_bytes(file.read(_PCAP_RECORD_HEADING)[8:12], "little")) < _LONGEST_RECORD:
        if end + _PCAP_RECORD_HEADING + length > size:
            break
        end = file.seek(length, os.SEEK_CUR)
    else:
        if any(part.strip(b"\0") for part in iter(lambda: file.read(1 << 20), b"")):
            raise _not_continued(file, f"is damaged at byte {end:,}")
    file.truncate(end)


JSON_LINES = Layout(mend=_mend_jsonl)


def pcap_layout(header: bytes) -> Layout:
    """For little-endian files with this header."""
    return Layout(header, partial(_mend_pcap, header))
