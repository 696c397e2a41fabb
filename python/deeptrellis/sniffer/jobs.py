# SPDX-License-Identifier: GPL-3.0-or-later
"""The options that choose packets, give keys and ask for reports, shared by ble-rx and the extcap.

The receiver is imported only inside functions, since Wireshark's start-up and --help must not load it.
"""

import argparse
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from . import values

if TYPE_CHECKING:
    from ..ble.protocol.reports import Reports
    from .terminal import Terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("filters, for every output").add_argument
    add(
        "--address",
        action="append",
        metavar="ADDRESS,...",
        help="only these devices, by address or an IRK's name, with their auxiliary packets and links",
    )
    add("--name", action="append", metavar="TEXT,...", help="only devices whose name holds this, in any case")
    add(
        "--link",
        action="append",
        metavar="LINK,...",
        help="only these access addresses, or kinds of link: advertising, connection, periodic, bis, cis",
    )
    add(
        "--min-level",
        type=values.level,
        metavar="DBFS",
        help="only packets this strong, and those that they lead to",
    )
    add("--hide-empty", action="store_true", help="leave out a link's empty packets")

    add = parser.add_argument_group("keys, as 32 hex digits, most significant first").add_argument
    add("--irk", action="append", metavar="[NAME=]HEX", help="recognise a device through changes of address")
    add("--ltk", action="append", metavar="HEX", help="decrypt connections with this long-term key")
    add("--keys", action="append", metavar="FILE", help="read lines of `irk NAME=HEX` and `ltk HEX`")

    add = parser.add_argument_group("who is here").add_argument
    add("--table", action="store_true", help="show a table of devices in place of the packet lines")
    add("--devices", metavar="FILE.csv", help="write that table")
    add("--tracks", metavar="FILE.gpx|FILE.geojson", help="write the paths of Remote ID drones")


def settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """Checks the options, which are named as argparse names them, and returns their fields of Settings."""
    from ..ble.protocol.keys import listed, load_keys, looks_like_a_key
    from .settings import Settings

    for flag in ("address", "name", "link", "irk", "ltk", "keys"):
        if not all(map(listed, options.get(flag) or ())):
            raise ValueError(f"--{flag} needs a value")
    if any(looks_like_a_key(os.path.basename(path)) for path in _missing(options.get("files") or [])):
        raise ValueError("what looks like a key stands in place of a file: write --irk NAME=HEX or --ltk HEX")
    fields: dict[str, Any] = {
        "addresses": tuple(options.get("address") or ()),
        "names": tuple(options.get("name") or ()),
        "links": tuple(options.get("link") or ()),
        "min_level_db": options.get("min_level"),
        "hide_empty": bool(options.get("hide_empty")),
        "keys": load_keys(options.get("irk") or (), options.get("ltk") or (), *options.get("keys") or ()),
    }
    Settings(**fields).packet_filter()
    return fields


def _missing(paths: list[str]) -> list[str]:
    return [path for path in paths if "." not in path and not os.path.exists(path)]


def files_written(options: Mapping[str, Any]) -> list[str]:
    for flag in ("devices", "tracks"):
        if options.get(flag) == "":
            raise ValueError(f"--{flag} needs a file name")
    return [options[flag] for flag in ("devices", "tracks") if options.get(flag)]


def files_read(options: Mapping[str, Any]) -> list[str]:
    return list(options.get("keys") or ())


def reports(options: Mapping[str, Any], terminal: "Terminal") -> "Reports":
    """Outputs opens it, gives it each packet and closes it."""
    from ..ble.protocol.reports import Reports

    class Shown(Reports):
        def close(self) -> None:
            super().close()
            terminal.end_table()
            for note in self.notes():
                terminal.note(note)

    wanted = {flag: bool(options.get(flag)) for flag in ("table", "append")}
    made = Shown(options.get("devices"), options.get("tracks"), **wanted)
    if wanted["table"]:
        terminal.show_table(made.table)
    return made
