# SPDX-License-Identifier: GPL-3.0-or-later
"""`deeptrellis detect`: from a recording of frames to their payload symbols."""

import argparse
import json
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

SAMPLE_FORMATS = ("f32", "s16", "cf32", "cs16", "cs8", "cu8")


def add_link_arguments(parser: argparse.ArgumentParser) -> None:
    """Those that `train likelihood` has too."""
    # Otherwise argparse takes a list of points that begins with a minus sign for an option.
    parser._negative_number_matcher = re.compile(r"-[\d.ij]")
    add = parser.add_argument
    add(
        "--preamble",
        metavar="SYMBOLS",
        help="a file of the symbols that begin each frame, numbered from 0: a byte each, text or .npy",
    )
    add(
        "--constellation",
        metavar="NAME|POINTS",
        help="bpsk, qpsk, 8psk or 16qam, numbered as in GNU Radio; ook or 4pam; or points at any scale, in "
        "the order of their numbers, such as 1+1j,-1+1j,-1-1j,1-1j",
    )
    add("--payload-symbols", type=int, metavar="N", help="how many follow the preamble")
    add(
        "--max-carrier-offset",
        type=float,
        default=0.02,
        metavar="SHARE",
        help="of the symbol rate (default: 0.02)",
    )
    add(
        "--format", choices=SAMPLE_FORMATS, help="of raw samples, real or complex (default: by the extension)"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", help="raw IQ: .cf32, .cs16, .cs8, .cu8, SigMF, WAV, .npy, or - for standard input")
    add_link_arguments(parser)
    add("--samples-per-symbol", type=float, metavar="N", help="1 to 1,000, and not necessarily whole")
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


def run(arguments: argparse.Namespace) -> int:
    import numpy as np

    from ..io.output import RecordFile, check_outputs
    from ..io.pilot_files import read_symbols, sample_pieces
    from ..io.recording import files_of
    from ..link.detector import Frame, FrameDetector

    paths = [arguments.out, arguments.soft_bits, arguments.jsonl]
    inputs = [*files_of(arguments.recording), arguments.preamble, arguments.model]
    check_outputs(filter(None, paths), filter(None, inputs))
    if not arguments.model:
        needed = ("preamble", "constellation", "samples_per_symbol", "payload_symbols")
        if missing := [f"--{name.replace('_', '-')}" for name in needed if getattr(arguments, name) is None]:
            raise ValueError(f"give {' and '.join(missing)}, or a --model that carries them")
    detector = FrameDetector(
        read_symbols(arguments.preamble) if arguments.preamble else None,
        arguments.constellation,
        arguments.samples_per_symbol,
        arguments.payload_symbols,
        model=arguments.model,
        recipe=arguments.recipe,
        memory=arguments.memory,
        max_carrier_offset=arguments.max_carrier_offset,
        soft=bool(arguments.soft_bits),
    )
    pieces = sample_pieces(arguments.recording, arguments.format)
    first = next(pieces, np.zeros(0))  # A recording that cannot be read must not cost an earlier output.

    def frames() -> Iterator[Frame]:
        yield from detector.push(first)
        for piece in pieces:
            yield from detector.push(piece)
        yield from detector.finish()

    tally = _Tally()
    with ExitStack() as stack:
        out, soft, lines = (path and stack.enter_context(closing(RecordFile(path))) for path in paths)
        for frame in frames():
            out.write(frame.symbols.tobytes())
            if soft and frame.soft_bits is not None:
                soft.write(frame.soft_bits.astype("<f4").tobytes())
            if lines:
                lines.write(json.dumps({"frame": tally.frames, **frame.measurements()}).encode() + b"\n")
            tally.add(frame)
    print(tally.summary(), file=sys.stderr if "-" in paths or not tally.frames else sys.stdout)
    if detector.cut_frames:
        print("warning: the recording ends within a frame, which is left out", file=sys.stderr)
    return 0


class _Tally:
    def __init__(self) -> None:
        self.frames = self._repaired = 0
        self._sums = {"snr_db": 0.0, "carrier_offset": 0.0, "clock_ppm": 0.0}

    def add(self, frame: Any) -> None:
        self.frames += 1
        self._repaired += frame.is_repaired
        for name in self._sums:
            self._sums[name] += getattr(frame, name)

    def summary(self) -> str:
        if not self.frames:
            return (
                "No frames: check the preamble, the order of the constellation's points, "
                "--samples-per-symbol, --format and --max-carrier-offset"
            )
        snr, carrier, clock = (total / self.frames for total in self._sums.values())
        return (
            f"{self.frames:,} frame{'s' * (self.frames > 1)}. On average: Es/N0 {snr:.1f} dB, "
            f"carrier offset {100 * carrier:+.3f} % of the symbol rate, clock {clock:+.0f} ppm"
        ) + f"\nImpulses or clipping were repaired in {self._repaired:,}" * bool(self._repaired)
