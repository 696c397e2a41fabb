# SPDX-License-Identifier: GPL-3.0-or-later
"""`deeptrellis train polar`."""

import argparse
import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

SUMMARY = "weights for the polar belief-propagation decoder, with or without labels"

_MAX_VALUES = 1 << 28


def _whole_numbers(text: str) -> list[int]:
    try:
        return [int(word) for word in text.strip("[]() ").replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r:.60} is not a list such as 15,22,23") from None


def _crc(text: str) -> str | int | None:
    try:
        return int(text, 16)
    except ValueError:
        return None if text.lower() == "none" else text


def _hexadecimal(text: str) -> int:
    try:
        return int(text, 16)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a hexadecimal number") from None


def _count(text: str) -> int:
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, type=Path, metavar="FILE.onnx")
    parser.add_argument(
        "--loss",
        choices=["crc", "frozen", "both", "cross-entropy"],
        default="crc",
        help="only cross-entropy needs labels; frozen suits lengths over 128 (default: crc)",
    )

    group = parser.add_argument_group("code")
    group.add_argument("--length", type=int, default=64, help="32, 64, ... 1024 (default: 64)")
    positions = group.add_mutually_exclusive_group()
    positions.add_argument("--info-bits", type=int, help="CRC included, in 5G's order (default: half)")
    positions.add_argument("--info-positions", type=_whole_numbers, metavar="I,J,...")
    positions.add_argument("--frozen-positions", type=_whole_numbers, metavar="I,J,...")
    group.add_argument(
        "--crc",
        type=_crc,
        default="crc6",
        help="crc6 (default), crc11, crc16, crc24c, none, or hex such as 0x61",
    )
    group.add_argument("--natural-order", action="store_true", help="sent without bit reversal, as in 5G")

    group = parser.add_argument_group("5G code, in place of the above")
    group.add_argument("--nr", choices=["pbch", "pdcch", "uplink"], help="the channel")
    group.add_argument("--payload-bits", type=int, metavar="A", help="before the CRC (default: 32)")
    group.add_argument("--sent-bits", type=int, metavar="E", help="after rate matching (default: 864)")
    group.add_argument("--rnti", type=_hexadecimal, metavar="HEX", help="for pdcch (default: 0)")

    group = parser.add_argument_group("data")
    group.add_argument(
        "--samples",
        type=Path,
        metavar="FILE",
        help="received frames back to back, positive for 1, as float32 or .npy (default: simulated)",
    )
    group.add_argument("--labels", type=Path, metavar="FILE", help="their message bits, one a byte or .npy")
    group.add_argument("--frames", type=_count, help="frames to simulate (default: 450000, fewer if long)")
    group.add_argument(
        "--ebn0", type=float, nargs="+", metavar="DB", help="to simulate (default: 0 1 2 3 4 5)"
    )

    group = parser.add_argument_group("training")
    group.add_argument("--start", metavar="MODEL", help="weights to start from (default: plain min-sum)")
    group.add_argument("--iterations", type=int, default=5, help="of the decoder (default: 5)")
    group.add_argument("--per-iteration", action="store_true", help="give each iteration its own weights")
    group.add_argument("--steps", type=_count, default=2000, help="0 writes plain min-sum (default: 2000)")
    group.add_argument("--batch-size", type=_count, default=1200, help="default: 1200")
    group.add_argument("--optimizer", choices=["adam", "sgd"], default="adam", help="default: adam")
    group.add_argument("--learning-rate", type=float, help="default: 0.01 for adam, 0.03 for sgd")
    group.add_argument("--seed", type=int, default=0)


def _read_frames(path: Path, dtype: str, width: int) -> Any:
    import numpy as np

    from ...io.npy import is_npy, map_npy

    size, item = path.stat().st_size, np.dtype(dtype).itemsize
    if not path.is_file() or not size:
        raise ValueError(f"{path} is empty or is not a regular file")
    if not is_npy(path) and size % item:
        raise ValueError(f"{path} is not a whole number of {np.dtype(dtype)} values")
    values = map_npy(path) if is_npy(path) else np.memmap(path, dtype, "r")
    if values.size > _MAX_VALUES:
        raise ValueError(f"{path} is over the limit of {_MAX_VALUES:,} values")
    if values.size % width or (values.ndim > 1 and values.shape[1:] != (width,)):
        raise ValueError(f"{path} has shape {list(values.shape)}, which is not whole frames of {width}")
    return values.reshape(-1, width)


def _data(arguments: argparse.Namespace, code: Any) -> tuple[Any, Any]:
    import numpy as np

    from ...polar.training import simulate

    if arguments.samples:
        if arguments.frames is not None or arguments.ebn0:
            raise ValueError("--frames and --ebn0 are for simulated frames, not for --samples")
        labels = arguments.labels and _read_frames(arguments.labels, "u1", code.message_bits)
        return _read_frames(arguments.samples, "<f4", code.sent_bits), labels
    if arguments.labels:
        raise ValueError("--labels needs --samples")
    width = max(code.length, code.sent_bits)
    frames = 450_000 * 64 // max(width, 64) if arguments.frames is None else arguments.frames
    if not 10 <= frames <= _MAX_VALUES // width:
        raise ValueError(f"--frames must be from 10 to {_MAX_VALUES // width:,}")
    ebn0_db = arguments.ebn0 or [0, 1, 2, 3, 4, 5]
    if not all(abs(value) <= 50 for value in ebn0_db):
        raise ValueError("--ebn0 must be from -50 to 50 dB")
    messages, soft = simulate(code, ebn0_db, frames, np.random.default_rng([arguments.seed, 1]))
    return soft, messages if arguments.loss == "cross-entropy" else None


def _code(arguments: argparse.Namespace) -> Any:
    from ...polar import Code, NrCode

    def given(*names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(arguments, name)) is not None}

    positions = given("info_bits", "info_positions", "frozen_positions")
    sizes = given("payload_bits", "sent_bits", "rnti")
    if arguments.nr:
        if positions or arguments.natural_order or (arguments.length, arguments.crc) != (64, "crc6"):
            raise ValueError("--nr sets the length, the positions, the CRC and the order itself")
        return NrCode(channel=arguments.nr, **{"payload_bits": 32, "sent_bits": 864} | sizes)
    if sizes:
        raise ValueError("--payload-bits, --sent-bits and --rnti need --nr")
    positions = positions or {"info_bits": arguments.length // 2}
    return Code(arguments.length, **positions, crc=arguments.crc, bit_reversed=not arguments.natural_order)


def run(arguments: argparse.Namespace) -> int:
    from ..._polar import Decoder
    from ...polar.arguments import find_loss
    from ...polar.training import Recipe, descend, prepare
    from ...polar.weights import weights_model

    code = _code(arguments)
    options = ("loss", "iterations", "steps", "batch_size", "optimizer", "learning_rate", "seed")
    recipe = Recipe(
        shared=not arguments.per_iteration, **{name: getattr(arguments, name) for name in options}
    )
    if arguments.out.is_dir() or not os.access(arguments.out.parent, os.W_OK):
        raise ValueError(f"{arguments.out} must be a file in a folder that exists and can be written")

    frames, words = prepare(code, recipe, *_data(arguments, code))
    if len(frames) < 10:
        raise ValueError(f"training needs at least 10 frames, not {len(frames)}")
    held = min(len(frames) // 5, 30_000)
    held_words, training_words = (None, None) if words is None else (words[:held], words[held:])
    for step, weights in enumerate(descend(code, recipe, frames[held:], training_words, arguments.start)):
        if step % max(recipe.steps // 10, 1) and step != recipe.steps:
            continue
        decoder = Decoder(code._core, recipe.iterations, weights, False)
        loss = decoder.evaluate(find_loss(recipe.loss), frames[:held], held_words)[0].mean()
        failures = (
            f", CRC failures {1 - decoder.decode(frames[:held])[1].mean():.4f}" if code.crc_bits else ""
        )
        print(f"step {step}: held-out loss {loss:.4f}{failures}", file=sys.stderr)

    notes = asdict(recipe) | {"frames": len(frames) - held}
    weights_model(code, weights, notes, arguments.command_line).save(arguments.out)
    print(f"Wrote {arguments.out}")
    return 0
