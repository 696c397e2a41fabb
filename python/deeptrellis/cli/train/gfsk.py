# SPDX-License-Identifier: GPL-3.0-or-later
"""`deeptrellis train gfsk`."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

SUMMARY = "one FSK transmitter's waveform, from a recording and its checked frames"

_MAX_SAMPLES, _MAX_FRAME_BYTES = 1 << 25, 1 << 22


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--recording", required=True, metavar="FILE", help="raw samples, SigMF or WAV")
    parser.add_argument(
        "--format", help="such as cf32 or cs16 (default: from the file's header or extension)"
    )
    parser.add_argument(
        "--frames",
        required=True,
        type=Path,
        metavar="FILE",
        help="text, a frame a line: its symbols as they were on the air, as 0110... or 0x2DD4...",
    )
    parser.add_argument("--samples-per-symbol", required=True, type=float, metavar="N")
    parser.add_argument("--bt", type=float, default=0.5, help="nominal; 1000 for plain FSK (default: 0.5)")
    parser.add_argument("--mod-index", type=float, default=0.5, help="nominal (default: 0.5)")
    parser.add_argument(
        "--max-carrier-offset", type=float, default=0.25, help="in symbol rates (default: 0.25)"
    )
    parser.add_argument("--out", required=True, type=Path, metavar="FILE.onnx")


def _demodulate(arguments: argparse.Namespace, show: Callable[[str, float | None], None]) -> tuple[Any, Any]:
    """The recording's samples and symbols."""
    from contextlib import closing

    import numpy as np

    from ... import _gfsk
    from ...gfsk import Symbols
    from ...gfsk.arguments import settings
    from ...io.recording import open_recording
    from ...io.samples import format_named

    path, sample_format = arguments.recording, format_named(arguments.format) if arguments.format else None
    chosen = settings(
        arguments.samples_per_symbol, arguments.bt, arguments.mod_index, arguments.max_carrier_offset, None
    )
    stream = _gfsk.Stream(chosen, soft=True, measurements=True)
    pieces, count = [np.zeros(0, np.complex64)], 0
    with closing(open_recording(path, sample_format=sample_format)) as file:
        for piece in file.arrays():
            pieces.append(piece)
            if (count := count + len(piece)) > _MAX_SAMPLES:
                raise ValueError(f"{path} is over the limit of {_MAX_SAMPLES:,} samples: cut or decimate it")
            stream.push(piece)
            show(
                "demodulating",
                count * file.format.sample_bytes / file.data_bytes if file.data_bytes else None,
            )
    stream.finish()
    return np.concatenate(pieces), Symbols(stream.take_soft(), **stream.take_measurements())


def _read_frames(path: Path) -> list[list[int]]:
    from ...gfsk.arguments import bit_list
    from ...io.text import read_text

    text = read_text(path, max_bytes=_MAX_FRAME_BYTES)
    lines = (line.partition("#")[0] for line in text.splitlines())
    return [bit_list(line, f"{path}, line {number},") for number, line in enumerate(lines, 1) if line.strip()]


def run(arguments: argparse.Namespace) -> int:
    from ...gfsk.fit import fit_tracked
    from ...io.recording import files_of
    from ..progress import progress

    inputs = [arguments.frames, *map(Path, files_of(arguments.recording))]
    if arguments.out.resolve() in (path.resolve() for path in inputs):
        raise ValueError(f"--out {arguments.out} would overwrite an input")
    frames = _read_frames(arguments.frames)
    with progress() as show:
        samples, symbols = _demodulate(arguments, show)
        print(f"Finding {len(frames):,} frames among {len(symbols.soft):,} symbols", file=sys.stderr)
        show("fitting", None)
        model = fit_tracked(
            samples, arguments.samples_per_symbol, frames, symbols, is_inverted=arguments.mod_index < 0
        )
    model.save(arguments.out, command=arguments.command_line)
    print(f"Wrote {arguments.out}: index {model.mod_index:.3f}, from {model.recipe['symbols']} symbols")
    return 0
