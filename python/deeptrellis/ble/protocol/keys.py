# SPDX-License-Identifier: GPL-3.0-or-later
"""The keys that a user gives. No message repeats what was typed, since that may be most of a key."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from ...io.text import read_text

MAX_KEYS = 256  # Of each kind.
_MAX_FILE_BYTES = 1 << 20
_KEY_LIKE = re.compile(r"(?:[0-9a-f][ :-]?){24}", re.IGNORECASE)
_LINE = re.compile(r"(?:--)?(irk|ltk)\b[\s:=]*(.*)", re.IGNORECASE)

Texts = str | Iterable[str]


@dataclass(frozen=True)
class Keys:
    """Identity resolving keys with their devices' names, and long-term keys; most significant byte first."""

    irks: tuple[tuple[str, bytes], ...] = field(default=(), repr=False)
    ltks: tuple[bytes, ...] = field(default=(), repr=False)

    @property
    def devices(self) -> set[str]:
        return {name for name, _ in self.irks}


def looks_like_a_key(text: str) -> bool:
    return bool(_KEY_LIKE.search(text))


def quoted(text: str) -> str:
    """For a message about a value that may be a key in the wrong place."""
    return "what looks like a key" if looks_like_a_key(text) else repr(text)


def listed(texts: Texts | None) -> list[str]:
    """The items of one string or several, with commas between them."""
    parts = (
        part for text in ([texts] if isinstance(texts, str) else texts or ()) for part in text.split(",")
    )
    return list(filter(None, map(str.strip, parts)))


def _named_key(text: str, what: str) -> tuple[str, bytes]:
    name, _, value = (part.strip().strip("\"'") for part in text.rpartition("="))
    digits = re.sub(r"0x|[\s:-]", "", value.lower())
    if not re.fullmatch(r"[0-9a-f]{32}", digits):
        is_hex = re.fullmatch(r"[0-9a-f]*", digits)
        fault = f"it has {len(digits)}" if is_hex else "it has other characters"
        raise ValueError(f"{what} must be 32 hex digits, after NAME= if it has a name: {fault}")
    if looks_like_a_key(name) or "," in name or not name.isprintable():
        raise ValueError(f"{what} needs a name that is plain text, with no comma and no other key in it")
    return name, bytes.fromhex(digits)


def _in_file(path: str | os.PathLike[str]) -> Iterable[tuple[str, str, str]]:
    if not os.path.exists(path):
        raise ValueError(f"there is no key file named {quoted(os.fspath(path))}")
    lines = [
        line.partition("#")[0].strip() for line in read_text(path, max_bytes=_MAX_FILE_BYTES).split("\n")
    ]
    if not any(lines):
        raise ValueError(f"{path} holds no keys: write lines of `irk NAME=HEX` or `ltk HEX`")
    for number, line in enumerate(lines, 1):
        if match := _LINE.fullmatch(line):
            yield match[1].lower(), match[2], f"the key on line {number} of {path}"
        elif line:
            raise ValueError(f"line {number} of {path} is neither `irk NAME=HEX` nor `ltk HEX`")


def load_keys(irks: Texts = (), ltks: Texts = (), *files: str | os.PathLike[str] | None) -> Keys:
    """An IRK without a name is called irk1, irk2 and so on, by its place among the IRKs."""
    given = [("irk", text, "an IRK") for text in listed(irks)]
    given += [("ltk", text, "an LTK") for text in listed(ltks)]
    given += [entry for path in files if path for entry in _in_file(path)]
    found: dict[str, dict[bytes, str]] = {"irk": {}, "ltk": {}}
    for kind, text, what in given:
        name, key = _named_key(text, what)
        if name and found[kind].get(key, name) != name and kind == "irk":
            raise ValueError(f"{what} has two names, {found[kind][key]} and {name}")
        found[kind].setdefault(key, name or f"irk{len(found[kind]) + 1}")
        if len(found[kind]) > MAX_KEYS:
            raise ValueError(f"at most {MAX_KEYS} {kind.upper()}s can be given")
    return Keys(tuple((name, key) for key, name in found["irk"].items()), tuple(found["ltk"]))
