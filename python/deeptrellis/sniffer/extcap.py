# SPDX-License-Identifier: GPL-3.0-or-later
"""The program that Wireshark runs: one capture interface for each kind of radio.

Wireshark asks every such program for its interfaces at start-up, so those answers import nothing heavy. It
shows anything on standard error as a failure, so only failures go there.
"""

import argparse
import os
import select
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any

from .. import __version__
from . import jobs, values
from .process import prepare_process

_PREFIX = "deeptrellis-"
_RADIOS = {"hackrf": "HackRF", "usrp": "USRP", "soapy": "SoapySDR radio"}
# Flag of ble-rx: label, Wireshark's type, help.
_OPTIONS = {
    "freq": ("Centre (Hz)", "string", "Such as 2427M. Every channel that fits is received. Empty: automatic"),
    "samp-rate": ("Sample rate (Hz)", "string", "Such as 20M. Empty: 20M, or 8M for one channel"),
    "channel": ("Only this channel", "string", "0 to 39. Empty: all in the band"),
    "args": ("Device arguments", "string", "Passed to the driver, such as serial=1234 or driver=lime"),
    "gain": ("Gain (dB)", "string", "Overall, or by stage, such as LNA=32,VGA=24. Empty: the default"),
    "antenna": ("Antenna", "string", "Empty: the driver's choice"),
    "antennas": ("Antennas", "string", "2 on a radio with two receivers. Empty: 1"),
    "bandwidth": ("Filter bandwidth (Hz)", "string", "Of the radio's analogue filter. Empty: automatic"),
    "stream-args": ("Stream arguments", "string", "Passed to the driver"),
    "ppm": ("Crystal error (ppm)", "string", "How fast the radio's crystal runs"),
    "phy": ("PHYs", "string", "Any of 1M,2M,coded. Empty: all"),
    "access-address": ("Access address (hex)", "string", "Empty: advertising, and the links that it opens"),
    "crc-init": ("CRC start (hex)", "string", "Empty: 555555"),
    "find-links": ("Find running connections", "boolflag", "Also those that began before the capture"),
    "address": (
        "Only these devices",
        "string",
        "Addresses or names of IRKs, with commas between. Empty: all",
    ),
    "name": ("Only these names", "string", "Parts of device names, with commas between. Empty: all"),
    "link": (
        "Only these links",
        "string",
        "Access addresses, or advertising, connection, periodic, bis, cis",
    ),
    "hide-empty": ("Hide empty packets", "boolflag", "Those that only keep a link alive"),
    "min-level": ("Least level (dBFS)", "string", "Such as -50. Empty: all packets"),
    "bad-crc": ("Show packets with a bad CRC", "boolflag", "Also show packets that fail their CRC"),
    "keys": ("Key file", "fileselect", "Lines of irk NAME=HEX and ltk HEX"),
    "irk": ("IRKs", "password", "NAME=HEX, most significant byte first, with commas between"),
    "ltk": (
        "LTKs",
        "password",
        "Decrypts connections. HEX, most significant byte first, with commas between",
    ),
    "devices": ("Devices file (CSV)", "fileselect", "Also write a table of the devices heard"),
    "tracks": ("Drone tracks file", "fileselect", "Also write Remote ID paths, to a .gpx or .geojson file"),
}
_READERS: dict[str, Callable[[str], Any]] = {
    "freq": values.frequency,
    "samp-rate": values.frequency,
    "antennas": values.number(1, 2, int),
    "bandwidth": values.frequency,
    "channel": values.channel,
    **dict.fromkeys(("gain", "address", "name", "link", "keys", "irk", "ltk"), lambda text: [text]),
    "ppm": values.ppm,
    "phy": values.phys("1M", "2M", "coded"),
    "access-address": values.hexadecimal(8),
    "crc-init": values.hexadecimal(6),
    "min-level": values.level,
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="deeptrellis-extcap", allow_abbrev=False, add_help=False)
    for flag in ("extcap-interfaces", "extcap-dlts", "extcap-config", "capture"):
        parser.add_argument(f"--{flag}", action="store_true")
    parser.add_argument("--extcap-interface", choices=[_PREFIX + radio for radio in _RADIOS])
    for flag in ("extcap-version", "extcap-capture-filter", "fifo", *_OPTIONS):
        is_switch = flag in _OPTIONS and _OPTIONS[flag][1] == "boolflag"
        parser.add_argument(f"--{flag}", dest=flag, nargs="?", const="true" if is_switch else "", default="")
    return parser


def _stop_when_reader_leaves(fifo: str) -> None:
    """Else, with Wireshark killed and the air silent, no write would fail and the radio would stay taken."""
    # Opening also lets Wireshark's reader go on, and so show our message, should the radio fail to open.
    pipe = open(fifo, "ab", buffering=0)  # noqa: SIM115

    def watch() -> None:
        poller = select.poll()
        poller.register(pipe, select.POLLERR)
        poller.poll()
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def _read_options(texts: dict[str, str]) -> dict[str, Any]:
    """Those that were given, under their names in Python."""
    options = {}
    for flag, (label, kind, _) in _OPTIONS.items():
        if text := texts[flag].strip():
            try:
                value = text == "true" if kind == "boolflag" else _READERS.get(flag, str)(text)
            except argparse.ArgumentTypeError as error:
                raise ValueError(f"{label}: {error}") from None
            options["phys" if flag == "phy" else flag.replace("-", "_")] = value
    return options


def _receive(radio: str, fifo: str, options: dict[str, Any]) -> int:
    prepare_process(silent=True)
    from ..io.output import check_outputs
    from .live import receive_live
    from .outputs import Outputs
    from .settings import Settings
    from .terminal import Terminal
    from .tuning import request_for

    def take(*names: str) -> dict[str, Any]:
        return {name: options.pop(name) for name in names if name in options}

    device, receiver = (
        take("args", "gain", "antenna", "ppm", "bandwidth", "stream_args", "antennas"),
        take("phys", "access_address", "crc_init", "find_links"),
    )
    tuning = take("freq", "samp_rate", "channel", "bad_crc")
    settings = Settings(receiver=receiver, **tuning, **jobs.settings(options))
    check_outputs(jobs.files_written(options), jobs.files_read(options))
    terminal = Terminal(packets=False, status=False, notes=False)
    with Outputs(
        terminal, jsonl_path=None, pcap_path=fifo, reports=jobs.reports(options, terminal)
    ) as outputs:
        return receive_live(request_for(radio, settings, **device), settings, outputs, None)


def _capture(radio: str, texts: dict[str, str]) -> int:
    try:
        _stop_when_reader_leaves(texts["fifo"])
        return _receive(radio, texts["fifo"], _read_options(texts))
    except (BrokenPipeError, KeyboardInterrupt):
        return 0
    except (ValueError, RuntimeError, OSError, ImportError, MemoryError) as error:
        print(f"deeptrellis-extcap: {' '.join(str(error).split()) or type(error).__name__}", file=sys.stderr)
        return 2 if isinstance(error, ValueError) else 1


def main(argv: Sequence[str] | None = None) -> int:
    # Newer versions of Wireshark pass flags of their own.
    arguments = _parser().parse_known_args(argv)[0]
    texts = vars(arguments)
    if arguments.extcap_interfaces or not (arguments.extcap_interface or arguments.capture):
        print(f"extcap {{version={__version__}}}{{display=gr-deeptrellis}}")
        for radio, name in _RADIOS.items() if arguments.extcap_interfaces else ():
            print(f"interface {{value={_PREFIX}{radio}}}{{display=Bluetooth LE from a {name}}}")
    elif arguments.extcap_dlts:
        print("dlt {number=256}{name=BLUETOOTH_LE_LL_WITH_PHDR}{display=Bluetooth LE link layer}")
    elif arguments.extcap_config:
        for number, (flag, (label, kind, tip)) in enumerate(_OPTIONS.items()):
            more = f"{{mustexist={str(flag == 'keys').lower()}}}" * (kind == "fileselect")
            named = f"arg {{number={number}}}{{call=--{flag}}}{{display={label}}}"
            print(f"{named}{{type={kind}}}{{tooltip={tip}}}{more}")
    elif arguments.capture:
        if not (texts["fifo"] and arguments.extcap_interface):
            print("deeptrellis-extcap: --capture needs --fifo and --extcap-interface", file=sys.stderr)
            return 2
        return _capture(arguments.extcap_interface.removeprefix(_PREFIX), texts)
    elif texts["extcap-capture-filter"].strip():
        print("Capture filters have no effect here: use the interface's options, or a display filter")
    return 0


if __name__ == "__main__":
    sys.exit(main())
