# SPDX-License-Identifier: GPL-3.0-or-later
"""deeptrellis ble-tx: writes a recording of Bluetooth LE packets."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from itertools import cycle, islice

import numpy as np

from .. import ble
from ..ble.protocol.lines import json_line
from ..ble.scene.air import MAX_DELAY_SPREAD, Tone, Wifi
from ..ble.scene.antennas import INDOOR_DELAY_SPREAD, MAX_DOPPLER_HZ, Paths
from ..ble.scene.faults import LIMITS, Faults, FaultyRadio, random_faults
from ..ble.scene.layout import Burst, Scene, advertisement, name_field, random_advertisement
from ..io.output import RecordFile, check_outputs
from ..io.recording_writer import files_written
from ..io.samples import FORMATS, format_from_extension
from . import ble_values as values

# Signal and noise together, as RMS of full scale. It leaves room for the peaks of the noise.
_LEVEL = 0.25
_ADDRESS = bytes.fromhex("c0ffee000001")


def _pdu(text: str) -> bytes:
    try:
        pdu = bytes.fromhex(text.strip().lower().removeprefix("0x").replace(":", " "))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r:.40} is not whole bytes in hexadecimal") from None
    if len(pdu) < 2:
        raise argparse.ArgumentTypeError("a PDU starts with two header bytes")
    return pdu


def _tone(text: str) -> tuple[float, float]:
    frequency, colon, level = text.partition(":")
    return values.frequency(frequency), values.number(-100, 100)(level) if colon else 0.0


def _fault(text: str) -> tuple[str, float]:
    name, _, value = text.lower().replace("-", "_", text.partition("=")[0].count("-")).partition("=")
    if name not in LIMITS or not value:
        raise argparse.ArgumentTypeError(f"{text!r:.40} is not NAME=VALUE with one of {', '.join(LIMITS)}")
    return name, values.number(*LIMITS[name])(value)


def _add_air_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("air (levels are relative to a packet's)").add_argument
    add(
        "--delay-spread",
        type=values.number(0, MAX_DELAY_SPREAD),
        default=0.0,
        metavar="SECONDS",
        help="Rayleigh multipath, drawn anew for each packet; a street has 0.4e-6 to 1e-6",
    )
    add(
        "--doppler",
        type=values.number(0, MAX_DOPPLER_HZ),
        metavar="HZ",
        help="Rayleigh fading, drawn anew for each packet and antenna; a drone at 20 m/s has 160",
    )
    add(
        "--antennas",
        type=values.number(1, 2, int),
        default=1,
        metavar="1|2",
        help="with 2, write a sample of each in turn; every signal comes from its own direction",
    )
    add(
        "--antenna-phase",
        type=values.number(-360, 360),
        metavar="DEGREES",
        help="of the packets at the second antenna, over the first (default: at random)",
    )
    add(
        "--tone",
        type=_tone,
        action="append",
        default=[],
        metavar="HZ[:DB]",
        help="add a steady tone, such as 2402.1M:6; may be repeated",
    )
    add(
        "--wifi",
        type=values.number(-100, 100),
        metavar="DB",
        help="add bursts of noise at this level in 1 MHz, 15 to 45 microseconds long, a tenth of the time",
    )
    add(
        "--collide",
        type=values.number(-100, 100),
        metavar="DB",
        help="give every second packet this level, and start it during the one before",
    )
    add(
        "--fault",
        type=_fault,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a fault of the transmitter or the radio, such as phase_noise_rad=0.57; may be repeated. "
        f"The names are {', '.join(LIMITS)}",
    )
    add("--random-faults", action="store_true", help="draw up to four faults from the seed, and name them")
    add(
        "--office",
        type=values.number(0.01, 3600),
        metavar="SECONDS",
        help="write a whole office instead: Wi-Fi, a headset, connections and advertisers, "
        "at 20 Msps around 2427 MHz",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("recording").add_argument
    add(
        "file",
        metavar="FILE",
        help="NAME.sigmf-meta, NAME.sigmf, or any other name for raw IQ; - is standard output",
    )
    add("--format", type=str.lower, choices=FORMATS, help="default: by the extension, else cf32")
    add("--samp-rate", type=values.frequency, default=4e6, metavar="HZ", help="default: 4e6")
    add(
        "--channel",
        type=values.channel,
        metavar="N",
        help="default: 37, or with --freq each that fits in turn",
    )
    add("--freq", type=values.frequency, metavar="HZ", help="the centre (default: the channel's)")
    add("--snr", type=values.number(-100, 200), metavar="DB", help="in 1 MHz (default: no noise)")
    add("--seed", type=values.number(0, 2**53, int), default=0, metavar="N", help="default: 0")
    add("--jsonl", metavar="FILE", help="also list the packets sent, with the keys of ble-rx")

    group = parser.add_argument_group("packets")
    add = group.add_argument
    add("--count", type=values.number(0, 1e9, int), metavar="N", help="default: 10, or one of each --pdu")
    add(
        "--phy",
        type=values.phys("1M", "2M", "S2", "S8"),
        default=["S8"],
        metavar="1M,2M,S2,S8",
        help="used in turn (default: S8)",
    )
    add(
        "--gap",
        type=values.number(0, 3600),
        default=2e-3,
        metavar="SECONDS",
        help="before each (default: 0.002)",
    )
    add(
        "--transmitter",
        type=str.lower,
        choices=("ideal", "typical", "dirty"),
        default="typical",
        help="its carrier, modulation and clock errors (default: typical)",
    )
    values.add_link_arguments(group)
    add = group.add_mutually_exclusive_group().add_argument
    add("--name", default="deeptrellis", help="advertise this name (default: %(default)s)")
    add(
        "--payload-bytes", type=values.number(0, 255, int), metavar="N", help="send random payloads this long"
    )
    add(
        "--pdu",
        type=_pdu,
        action="append",
        metavar="HEX",
        help="send this header and payload; may be repeated",
    )
    _add_air_arguments(parser)


def _pdus(arguments: argparse.Namespace, rng: np.random.Generator) -> Iterator[bytes]:
    while (length := arguments.payload_bytes) is not None:
        yield random_advertisement(length, rng)
    yield from cycle(arguments.pdu or [advertisement(_ADDRESS, name_field(arguments.name))])


def _check(arguments: argparse.Namespace) -> None:
    if arguments.file.lower().endswith((".wav", ".gz", ".xz", ".zip")):
        raise ValueError(
            f"ble-tx writes raw IQ or SigMF, which {arguments.file} is not: change the extension"
        )
    check_outputs([*files_written(arguments.file), *filter(None, [arguments.jsonl])], [])
    if arguments.antenna_phase is not None and arguments.antennas == 1:
        raise ValueError("--antenna-phase needs --antennas 2")
    if arguments.file == "-" and sys.stdout.isatty():
        raise ValueError("standard output is a terminal: pipe the samples on, or name a file")


def _ratio(decibels: float | None) -> float:
    return 0.0 if decibels is None else 10 ** (decibels / 10)


def _scene(arguments: argparse.Namespace, centre: float, rng: np.random.Generator) -> tuple[Scene, float]:
    """The air, and a packet's power in it."""
    rate, wifi = arguments.samp_rate, _ratio(arguments.wifi)
    noise = 0.0 if arguments.snr is None else _ratio(-arguments.snr)
    tones = sum(_ratio(level) for _, level in arguments.tone)
    power = _LEVEL**2 / (1 + _ratio(arguments.collide) + tones + (noise + wifi) * rate / 1e6)
    others = Paths(arguments.antennas)

    def indoors(burst: np.ndarray) -> np.ndarray:
        return others.receive(burst, rate, INDOOR_DELAY_SPREAD if others.antennas == 2 else 0, rng)

    sources: list[Tone | Wifi] = [Wifi(rate, power * wifi, rng, path=indoors)] if wifi else []
    for frequency, level in arguments.tone:
        if abs(frequency - centre) >= rate / 2:
            raise ValueError(
                f"a tone at {frequency / 1e6:.10g} MHz is outside the recording, "
                f"{(centre - rate / 2) / 1e6:.10g} to {(centre + rate / 2) / 1e6:.10g} MHz"
            )
        gains = others.receive(np.ones(1, np.complex64), rate, 0, rng)
        sources.append(Tone(rate, frequency - centre, power * _ratio(level), gains=gains))
    drawn = random_faults(rng).present() if arguments.random_faults else {}
    if drawn.get("filter_hz", 0) >= rate / 2:
        del drawn["filter_hz"]
    faults = Faults(**drawn | dict(arguments.fault))
    radio = FaultyRadio(faults, rate, power, rng)
    paths = Paths(arguments.antennas, arguments.doppler, arguments.antenna_phase)
    return Scene(
        rate, centre, rng, power * noise, arguments.delay_spread, sources, faults, radio, paths
    ), power


def _office(arguments: argparse.Namespace) -> tuple[Scene, Iterable[Burst], float]:
    from ..ble.scene import office  # It needs SciPy, which is slow to import.

    parser = argparse.ArgumentParser()
    add_arguments(parser)
    settled = {"samp_rate": office.SAMP_RATE, "freq": office.FREQ}
    for name, default in vars(parser.parse_args(["-"])).items():
        changed = getattr(arguments, name) not in (default, settled.get(name, default))
        if changed and name not in ("file", "format", "seed", "jsonl", "office", "antennas"):
            raise ValueError(
                f"--office sets its own band, packets and air: leave out --{name.replace('_', '-')}"
            )
    scene = office.Office(arguments.seed, paths=Paths(arguments.antennas))
    return scene, scene.bursts(arguments.office), arguments.office


def _packets(arguments: argparse.Namespace) -> tuple[Scene, Iterable[Burst], float]:
    rate, freq, channel = arguments.samp_rate, arguments.freq, arguments.channel
    channels = ble.channels_in_band(rate, channel=37 if channel is None and not freq else channel, freq=freq)
    rng = np.random.default_rng(arguments.seed)
    scene, power = _scene(arguments, freq or ble.channel_hz(channels[0]), rng)
    link = values.given(arguments, *values.LINK_OPTIONS)
    count = arguments.count if arguments.count is not None else len(arguments.pdu or range(10))
    # Refuse what cannot be sent before any file is touched.
    for phy in arguments.phy:
        ble.transmit(bytes(2), phy, rate, **link)
    for pdu in arguments.pdu or [next(_pdus(arguments, rng))]:
        ble.transmit(pdu, "1M", 1e6, **link)

    def bursts() -> Iterator[Burst]:
        end, host = 0.0, None
        for pdu, phy, channel in islice(
            zip(_pdus(arguments, rng), cycle(arguments.phy), cycle(channels)), count
        ):
            start, level = end + arguments.gap, power
            if host:
                start = host["time"] + rng.uniform() * host["duration"]
                channel, level = host["channel"], power * _ratio(arguments.collide)
            burst = scene.burst(start, pdu, phy, channel, level, arguments.transmitter, **link)
            host = None if host or arguments.collide is None else burst.truth
            end = max(end, burst.end / rate)
            yield burst

    return scene, bursts(), arguments.gap


def run(arguments: argparse.Namespace) -> int:
    _check(arguments)
    scene, bursts, duration = (_office if arguments.office else _packets)(arguments)
    count = 0

    def listed(listing: RecordFile | None) -> Iterator[Burst]:
        nonlocal count
        for burst in bursts:
            count += burst.is_packet
            if listing and burst.is_packet:
                listing.write(json_line(burst.truth))
            yield burst

    sample_format = FORMATS.get(arguments.format) or format_from_extension(arguments.file)
    with ExitStack() as files:
        listing = files.enter_context(closing(RecordFile(arguments.jsonl))) if arguments.jsonl else None
        scene.write(arguments.file, sample_format, listed(listing), duration)
    if arguments.random_faults:
        named = (f"--fault {name}={value:.4g}" for name, value in scene.faults.present().items())
        print("Drew", *named, file=sys.stderr)
    print(
        f"Wrote {count:,} packet{'' if count == 1 else 's'} to {arguments.file}: {sample_format.name}, "
        f"{scene.samp_rate / 1e6:.7g} Msps around {scene.freq / 1e6:.7g} MHz"
        + (", two antennas" if arguments.antennas == 2 else ""),
        file=sys.stderr,
    )
    return 0
