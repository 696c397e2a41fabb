# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading text files as people save them."""

import codecs
import os

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes, source: str, *, errors: str = "strict") -> str:
    """Decode by the byte-order mark, or as UTF-8, with every kind of line end made a newline."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        raise ValueError(f"{source} is not text at byte {error.start}: save it as UTF-8") from None
    if "\0" in text:
        raise ValueError(f"{source} is not text (it holds zero bytes): save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: str | os.PathLike[str], *, max_bytes: int) -> bytes:
    """A file over the limit is refused unread, and a pipe as soon as it passes it."""
    pieces: list[bytes] = []
    size = 0
    with open(path, "rb") as file:
        stated = os.fstat(file.fileno()).st_size
        # One read of max_bytes would reserve that much memory for the smallest file.
        while max(size, stated) <= max_bytes:
            if not (piece := file.read(1 << 20)):
                return b"".join(pieces)
            pieces.append(piece)
            size += len(piece)
    raise ValueError(f"{path} is over the limit of {max_bytes:,} bytes")


def read_text(path: str | os.PathLike[str], *, max_bytes: int) -> str:
    return decode_text(read_bytes(path, max_bytes=max_bytes), str(path))
