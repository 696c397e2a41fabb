# SPDX-License-Identifier: GPL-3.0-or-later
"""What `train fbnet` and `train fbgru` share: where their frames come from."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ...marker.training.frames import Frames, Simulator

_DEFAULT_RATES = [0.004, 0.008, 0.012, 0.016, 0.02]
_CHANNEL_FLAGS = ("p_ins", "p_del", "p_sub", "snr_db", "csi_error")
_SIMULATED = ("channel", *_CHANNEL_FLAGS, "data_bits", "frames")
_MOST_STORED_SYMBOLS = 100_000_000


def probabilities(text: str) -> list[float]:
    return [float(word) for word in text.split(",")]


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, not {text}")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser, frames_help: str) -> None:
    parser.add_argument("--out", required=True, type=Path, metavar="FILE.onnx", help="the model to write")
    parser.add_argument("--marker", default="001", metavar="BITS", help="default 001")
    parser.add_argument("--period", type=count, default=9, help="data bits between markers (default 9)")
    parser.add_argument("--start", metavar="MODEL", help="start from this file or shipped model")
    parser.add_argument("--seed", type=int, default=0)

    group = parser.add_argument_group("a simulated channel (the default)")
    group.add_argument(
        "--channel",
        choices=["id-awgn", "ids", "wb-id-awgn", "wb-ids", "mixed"],
        help="default id-awgn; mixed has unequal rates, mild bursts, and soft and hard input",
    )
    group.add_argument(
        "--p-ins",
        type=probabilities,
        metavar="P,...",
        help="used in turn (default 0.004 to 0.02 in five steps)",
    )
    group.add_argument("--p-del", type=probabilities, metavar="P,...", help="default: the same as --p-ins")
    group.add_argument("--snr-db", type=float, metavar="DB", help="1/sigma^2, on AWGN channels (default 7)")
    group.add_argument("--p-sub", type=float, metavar="P", help="default 0.004 on IDS channels, otherwise 0")
    group.add_argument(
        "--csi-error",
        type=float,
        metavar="SHARE",
        help="deviation of each frame's probabilities, such as 0.4",
    )
    group.add_argument("--data-bits", type=count, metavar="N", help="in a frame (default 273)")
    group.add_argument("--frames", type=count, metavar="N", help=frames_help)

    group = parser.add_argument_group(
        "your own frames",
        "Text with a frame on each line, a 2-D .npy padded with NaN, or an .npz with an array for each.",
    )
    group.add_argument("--sent", type=Path, metavar="FILE", help="bits as sent, with their markers")
    group.add_argument("--received", type=Path, metavar="FILE", help="bits, or symbols with bit 0 near +1")


def source_of(
    arguments: argparse.Namespace, default_frames: int | None
) -> "tuple[Simulator | Frames, dict[str, Any]]":
    """The frames or their simulator, and what to record of them. Checks all that can fail late."""
    import numpy as np

    from ...io.frames import read_frames
    from ...marker.training.frames import labelled

    if arguments.out.is_dir() or not arguments.out.resolve().parent.is_dir():
        raise ValueError(f"--out {arguments.out} must name a file in a folder that exists")
    if not 0 <= arguments.seed < 1 << 63:
        raise ValueError(f"--seed must be from 0 to 2^63 - 1, not {arguments.seed}")
    if arguments.sent or arguments.received:
        if not (arguments.sent and arguments.received):
            raise ValueError("--sent and --received go together")
        if given := [name for name in _SIMULATED if getattr(arguments, name) is not None]:
            raise ValueError(f"--{given[0].replace('_', '-')} is for a simulated channel, not for --sent")
        if arguments.out.resolve() in (arguments.sent.resolve(), arguments.received.resolve()):
            raise ValueError(f"--out would overwrite the frames in {arguments.out}")
        sent, received = read_frames(arguments.sent), read_frames(arguments.received)
        frames = labelled(sent, received, arguments.marker, arguments.period)
        return frames, {"channel": "recorded", "frames": len(frames)}
    simulator, notes = _simulator(arguments)
    stored = arguments.frames or default_frames
    if stored is None:
        return simulator, notes
    if stored * simulator.layout.sent_bits > _MOST_STORED_SYMBOLS:
        raise ValueError(f"--frames {stored} is over the limit of {_MOST_STORED_SYMBOLS:,} symbols in all")
    return simulator.draw(stored, np.random.default_rng(arguments.seed)), {**notes, "frames": stored}


def _simulator(arguments: argparse.Namespace) -> "tuple[Simulator, dict[str, Any]]":
    from ...marker.channel import named_channel
    from ...marker.layout import Layout
    from ...marker.training.frames import Simulator
    from ...marker.training.mixture import mixed_channels

    name, csi_error = arguments.channel or "id-awgn", arguments.csi_error or 0.0
    layout = Layout(arguments.data_bits or 273, arguments.marker, arguments.period)
    if name == "mixed":
        if given := [key for key in _CHANNEL_FLAGS if getattr(arguments, key) is not None]:
            raise ValueError(f"--channel mixed chooses its own --{given[0].replace('_', '-')}")
        return Simulator(layout, mixed_channels()), {"channel": name, "data_bits": layout.data_bits}
    p_ins = arguments.p_ins or arguments.p_del or _DEFAULT_RATES
    p_del = arguments.p_del or p_ins
    points = max(len(p_ins), len(p_del))
    if {len(p_ins), len(p_del)} - {1, points}:
        raise ValueError("--p-ins and --p-del must list equally many values, or one of them just one")
    if not 0 <= csi_error <= 10:
        raise ValueError(f"--csi-error must be from 0 to 10, not {csi_error}")
    channels = [
        named_channel(name, p_ins[n % len(p_ins)], p_del[n % len(p_del)], arguments.p_sub, arguments.snr_db)
        for n in range(points)
    ]
    notes = {"channel": name, "p_ins": p_ins, "p_del": p_del, "csi_error": csi_error}
    notes |= {"p_sub": channels[0].p_sub, "sigma": channels[0].sigma, "data_bits": layout.data_bits}
    return Simulator(layout, channels, csi_error), notes


def progress(unit: str, total: int) -> Callable[[int, float], None]:
    """Prints the mean loss about twenty times in all."""
    losses: list[float] = []

    def report(done: int, loss: float) -> None:
        losses.append(loss)
        if done % max(1, total // 20) == 0:
            print(
                f"{unit} {done} of {total}: loss {sum(losses) / len(losses):.4f}", file=sys.stderr, flush=True
            )
            losses.clear()

    return report
