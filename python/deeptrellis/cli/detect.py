# SPDX-License-Identifier: GPL-3.0-or-later
"""`deeptrellis detect`: from a recording of frames to their payload symbols."""

import argparse
import json
import os
import re
import runpy
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import chain
from typing import Any

SAMPLE_FORMATS = ("f32", "s16", "cf32", "cs16", "cs8", "cu8")


def add_link_arguments(parser: argparse.ArgumentParser) -> None:
    """Those that `train likelihood` has too."""
    # Otherwise argparse takes a list of points that begins with a minus sign for an option.
    parser._negative_number_matcher = re.compile(r"-[\d.ij]")
    add = parser.add_argument
    add(
        "--preamble",
        action="append",
        metavar="SYMBOLS",
        help="the 16 or more symbols that begin each frame, numbered from 0: as digits, or a file with a "
        "byte each, text or .npy",
    )
    add(
        "--constellation",
        metavar="NAME|POINTS",
        help="bpsk, qpsk, 8psk or 16qam, numbered as in GNU Radio; ook or 4pam; or points at any scale, in "
        "the order of their numbers, such as 1+1j,-1+1j,-1-1j,1-1j",
    )
    add("--payload-symbols", type=int, metavar="N", help="the most that follow the preamble")
    add(
        "--max-carrier-offset",
        type=float,
        metavar="SHARE",
        help="of the symbol rate (default: 0.125 with up to 64 known symbols, and else 0.02)",
    )
    add("--symbol-rate", type=float, metavar="HZ", help="in place of --samples-per-symbol")
    add("--samp-rate", type=float, metavar="HZ", help="of a recording that does not state it")
    add("--carrier", type=float, metavar="HZ", help="where the signal lies; mono is then a receiver's audio")
    add(
        "--format", choices=SAMPLE_FORMATS, help="of raw samples, real or complex (default: by the extension)"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", help="IQ or audio: .cf32, .cs16, .cs8, .cu8, SigMF, WAV, .npy, or - for standard input")
    add_link_arguments(parser)
    add("--samples-per-symbol", type=float, metavar="N", help="1 to 1,000, and not necessarily whole")
    add("--differential", action="store_true", help="the preamble and the payload are steps of the phase")
    add("--rotation", type=float, default=0.0, metavar="DEGREES", help="a symbol: 90 for pi/2, 45 for pi/4")
    add("--symbols-before", type=int, default=0, metavar="N", help="data symbols before the preamble")
    add(
        "--probe",
        action="append",
        default=[],
        metavar="OFFSET[+PERIOD]:SYMBOLS",
        help="known symbols, OFFSET after the preamble and then every PERIOD, given as for --preamble",
    )
    add(
        "--protocol",
        metavar="FILE.py",
        help="your Python file, with length(symbols) to read a header, check(symbols) to test a CRC, or both",
    )
    add(
        "--false-rate",
        type=float,
        default=1e-8,
        metavar="RATE",
        help="the most frames that noise may give in a symbol's time (default: 1e-8)",
    )
    add("--out", required=True, metavar="FILE", help="each frame's payload symbols, a byte each")
    add(
        "--soft-bits", metavar="FILE", help="each payload's ln P(1)/P(0) as float32, a symbol's top bit first"
    )
    add("--jsonl", metavar="FILE", help="each frame's measurements, a line of JSON each")
    add(
        "--model",
        metavar="FILE.onnx",
        help="costs from this model; one from `train likelihood` also supplies the frame's layout",
    )
    add(
        "--recipe",
        default="auto",
        help="without a model: auto (default), gaussian, or one to train on each frame, such as oltd",
    )
    add("--memory", type=int, metavar="L", help="the taps that the trellis covers (default: 3 for QPSK)")


def samples_per_symbol(arguments: argparse.Namespace, samp_rate: float | None) -> float | None:
    """By either flag, after checking that the flags in hertz have a sample rate to go by."""
    if arguments.symbol_rate is not None and arguments.samples_per_symbol is not None:
        raise ValueError("give --symbol-rate or --samples-per-symbol, not both")
    if samp_rate is None and (arguments.symbol_rate is not None or arguments.carrier is not None):
        raise ValueError(f"{arguments.recording} does not state its sample rate: give --samp-rate")
    if arguments.symbol_rate is None or samp_rate is None:
        return None if arguments.samples_per_symbol is None else float(arguments.samples_per_symbol)
    if not samp_rate / 1000 <= arguments.symbol_rate <= samp_rate:
        raise ValueError(
            f"at {samp_rate:g} samples a second, --symbol-rate must be from {samp_rate / 1000:g} to "
            f"{samp_rate:g}, not {arguments.symbol_rate:g}"
        )
    return float(samp_rate / arguments.symbol_rate)


def known_symbols(given: str) -> Any:
    """From a file, or from the digits themselves."""
    from ..io.pilot_files import read_symbols

    return [int(digit) for digit in given] if _is_digits(given) else read_symbols(given)


def _is_digits(given: str) -> bool:
    return given.isascii() and given.isdecimal() and not os.path.exists(given)


def run(arguments: argparse.Namespace) -> int:
    from ..io.model_file import files_of_model
    from ..io.output import OutputGroup, check_outputs, is_standard_output
    from ..io.pilot_files import open_samples
    from ..io.recording import files_of

    paths = [arguments.out, arguments.soft_bits, arguments.jsonl]
    inputs = [*files_of(arguments.recording), *(arguments.preamble or ()), arguments.protocol]
    inputs += [probe.partition(":")[2] for probe in arguments.probe]
    inputs += files_of_model(arguments.model) if arguments.model else []
    check_outputs(filter(None, paths), filter(None, inputs))
    tally = _Tally()
    with closing(open_samples(arguments.recording, arguments.format, arguments.samp_rate)) as source:
        detector = _detector(arguments, source.samp_rate)
        first = next(source.pieces, None)  # A recording that cannot be read must not cost an earlier output.
        for note in source.notes:
            print(note, file=sys.stderr)

        def frames() -> Iterator[Any]:
            for piece in chain([] if first is None else [first], source.pieces):
                yield from detector.push(piece)
            yield from detector.finish()

        with OutputGroup() as group:
            out, soft, lines = (group.open(path) if path else None for path in paths)
            for frame in frames():
                if out:
                    out.write(frame.symbols.tobytes())
                if soft:
                    soft.write(frame.soft_bits.astype("<f4").tobytes())
                if lines:
                    keys = {"frame": tally.frames, "symbols": len(frame.symbols), **frame.measurements()}
                    lines.write(json.dumps(keys).encode() + b"\n")
                tally.add(frame)
        flaws = list(source.flaws())
    is_audio = first is not None and first.dtype.kind != "c" and arguments.carrier is None
    is_apart = not tally.frames or any(is_standard_output(path) for path in paths if path)
    print(tally.summary(is_audio), file=sys.stderr if is_apart else sys.stdout)
    for flaw in flaws + ["the recording ends within a frame, which is left out"] * bool(detector.cut_frames):
        print(f"warning: {flaw}", file=sys.stderr)
    return 0


def _detector(arguments: argparse.Namespace, samp_rate: float | None) -> Any:
    from ..link.detector import FrameDetector

    period = samples_per_symbol(arguments, samp_rate)
    needed = {
        "--preamble": arguments.preamble,
        "--constellation": arguments.constellation,
        "--samples-per-symbol (or --symbol-rate)": period,
        "--payload-symbols": arguments.payload_symbols,
    }
    if not arguments.model and (missing := [flag for flag, value in needed.items() if value is None]):
        raise ValueError(f"give {' and '.join(missing)}, or a --model that carries them")
    return FrameDetector(
        [known_symbols(each) for each in arguments.preamble] if arguments.preamble else None,
        arguments.constellation,
        period,
        arguments.payload_symbols,
        model=arguments.model,
        recipe=arguments.recipe,
        memory=arguments.memory,
        max_carrier_offset=arguments.max_carrier_offset,
        soft=bool(arguments.soft_bits),
        false_rate=arguments.false_rate,
        differential=arguments.differential,
        rotation=arguments.rotation,
        symbols_before=arguments.symbols_before,
        probes=[_probe(each) for each in arguments.probe],
        carrier=arguments.carrier,
        samp_rate=samp_rate,
        **(_protocol(arguments.protocol) if arguments.protocol else {}),
    )


def _probe(given: str) -> Any:
    if not (parts := re.fullmatch(r"([0-9]+)(?:\+([0-9]+))?:(.+)", given)):
        raise ValueError(f"--probe takes OFFSET:SYMBOLS or OFFSET+PERIOD:SYMBOLS, not {given!r:.60}")
    return int(parts[1]), known_symbols(parts[3]), *([int(parts[2])] if parts[2] else [])


def _protocol(path: str) -> dict[str, Any]:
    def guarded(name: str, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def call(symbols: Any) -> Any:
            try:
                return function(symbols)
            except Exception as error:
                raise RuntimeError(f"{path}: {name}() raised {error!r}") from None

        return call

    os.stat(path)
    try:
        names = runpy.run_path(path)
    except Exception as error:
        raise ValueError(f"{path} cannot be run: {error!r}") from None
    functions = {
        name: guarded(name, names[name]) for name in ("length", "check") if callable(names.get(name))
    }
    if not functions:
        raise ValueError(f"{path} defines neither length(symbols) nor check(symbols)")
    return functions


class _Tally:
    def __init__(self) -> None:
        self.frames = 0
        self._sums: Counter[str] = Counter()

    def add(self, frame: Any) -> None:
        self.frames += 1
        self._sums.update({name: value for name, value in frame.measurements().items() if name != "costs"})

    def summary(self, is_audio: bool) -> str:
        if not self.frames:
            advice = "for audio give --carrier; " * is_audio
            return (
                f"No frames: {advice}check the preamble, the order of the constellation's points, "
                "the symbol rate, --format and --max-carrier-offset"
            )
        snr, carrier, clock = (
            self._sums[name] / self.frames for name in ("snr_db", "carrier_offset", "clock_ppm")
        )
        lines = [
            f"{self.frames:,} frame{'s' * (self.frames > 1)}. On average: Es/N0 {snr:.1f} dB, "
            f"carrier offset {100 * carrier:+.3f} % of the symbol rate, clock {clock:+.0f} ppm"
        ]
        events = {"is_repaired": "Impulses or clipping were repaired", "is_swapped": "I and Q were swapped"}
        lines += [f"{words} in {self._sums[name]:,}" for name, words in events.items() if self._sums[name]]
        if "check_ok" in self._sums:
            lines.append(f"{int(self._sums['check_ok']):,} passed the check")
        return "\n".join(lines)
