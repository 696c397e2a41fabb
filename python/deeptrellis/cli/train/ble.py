# SPDX-License-Identifier: GPL-3.0-or-later
"""deeptrellis train ble: the Bluetooth receiver's network, for a site's air or for the general mix."""

import argparse
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ...extras import import_torch
from .. import ble_values as values

SUMMARY = "the Bluetooth receiver's network: retrained on a recording, or new on simulated interference"

_RETRAINING_SECONDS = 120.0
_RECORDING_FLAGS = (
    "format",
    "samp_rate",
    "freq",
    "channel",
    "swap_iq",
    "duration",
    *values.LINK_OPTIONS,
)
_LEAST_ROWS, _ENOUGH_ROWS = 64, 8192  # Of 128 microseconds.
_HELD_OUT = 5  # One block in so many.
_CHECK_SECONDS = 1.0  # Kept back for testing the result.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Without --recording, --seconds or --steps, it trains an obsolete residual model."
    seconds = values.number(0.1, 1e6)
    parser.add_argument("--out", required=True, metavar="FILE.onnx")
    parser.add_argument(
        "--seconds", type=seconds, metavar="CPU_SECONDS", help="with --recording, 120 by default"
    )
    parser.add_argument("--seed", type=int, default=0)

    group = parser.add_argument_group("retraining on a site's air")
    group.add_argument("--recording", metavar="FILE", help="holds the interference; it needs no packets")
    group.add_argument(
        "--model", metavar="FILE.onnx", help="the model to start from (here, by default the shipped one)"
    )
    values.add_recording_arguments(group)
    values.add_link_arguments(group)

    add = parser.add_argument_group("training on the general mix, from nothing or from --model").add_argument
    add(
        "--steps", type=values.number(1, 1e7), metavar="N", help="in place of --seconds, for a repeatable run"
    )
    add("--learning-rate", type=values.number(1e-6, 1), default=4e-3, metavar="RATE", help="at its peak")
    add("--wall-seconds", type=seconds, metavar="SECONDS", help="finish by then, even if the machine is busy")

    add = parser.add_argument_group("a residual model").add_argument
    add("--windows", type=int, default=20_000, help="simulated windows (100 to 200,000)")
    add("--impulsive", type=float, default=0.1, help="the share of them that has impulses")


def _site_blocks(
    arguments: argparse.Namespace, most_seconds: float
) -> tuple[list[dict[str, np.ndarray]], str]:
    """What a live receiver would send to the sidecar, and what the recording holds, in words."""
    from ...ble.network.site import SiteCollector
    from ...ble.network.stage import watching_air
    from ...ble.network.survey import Survey
    from ...ble.phy.link_layer import receiver_settings
    from ...ble.receiver import show_to_site
    from ...io.recording import open_recording
    from ...io.samples import FORMATS
    from ...sniffer.files import assume_centre as assume_centre

    blocks: list[dict[str, np.ndarray]] = []
    site, deadline = SiteCollector(lambda **arrays: blocks.append(arrays)), time.process_time() + most_seconds
    given = values.given(arguments, "samp_rate", "freq")
    with closing(
        open_recording(arguments.recording, sample_format=FORMATS.get(arguments.format), **given)
    ) as source:
        if source.samp_rate is None:
            raise ValueError(f"{source.name} does not say its sample rate: give --samp-rate, such as 4e6")
        if source.freq is None and source.named_freq:
            assume_centre(source, source.named_freq, arguments.channel)
        for note in source.notes:
            print(note)
        survey = Survey(source.samp_rate)
        link = values.given(arguments, "channel", *values.LINK_OPTIONS)
        settings = receiver_settings(source.samp_rate, freq=source.freq, **link)
        most_samples = (arguments.duration or math.inf) * source.samp_rate

        def pieces() -> Iterator[np.ndarray]:
            count = 0
            for piece in source.pieces(threading.Event()):
                rows = sum(len(block["air"]) for block in blocks)
                is_late = rows > 8 * _LEAST_ROWS and time.process_time() > deadline
                if count >= most_samples or rows >= _ENOUGH_ROWS or is_late:
                    return
                samples = source.format.decode(piece.data)
                count += len(samples)
                survey.add(samples)
                yield 1j * samples.conj() if arguments.swap_iq else samples

        show_to_site(pieces(), watching_air(settings, "auto", is_learning=True), arguments.model, site)
    return blocks, survey.description()


def _retrain(arguments: argparse.Namespace) -> int:
    from ...ble.network.contract import SHIPPED_MODEL
    from ...ble.network.model import SymbolModel, open_model
    from ...ble.network.retraining import Retrainer, Site, lost_share
    from ...io.model_file import make_model

    start, seconds = open_model(arguments.model or SHIPPED_MODEL), arguments.seconds or _RETRAINING_SECONDS
    if not isinstance(start, SymbolModel):
        raise ValueError(f"{arguments.model} is a residual model, which cannot learn from a recording")
    retrainer = Retrainer(start.file, arguments.seed)
    blocks, contents = _site_blocks(arguments, seconds / 20)
    air = np.concatenate([block["air"] for block in blocks]) if blocks else np.zeros((0, 0))
    if len(air) < _LEAST_ROWS:
        raise ValueError(
            f"{arguments.recording} has {0.128 * len(air):.1f} ms of air to learn from, and "
            f"{0.128 * _LEAST_ROWS:.1f} ms are needed. {contents}"
        )
    held = np.arange(len(air)) // 8 % _HELD_OUT == 0
    taught = Site([{"air": air[~held]}, *(block | {"air": air[:0]} for block in blocks)])
    held_out = Site([{"air": air[held]}])
    before = lost_share(start.file, held_out)
    print(f"Retraining on {0.128 * len(air):.0f} ms of air, for {seconds:g} CPU seconds in all.", flush=True)
    result = retrainer.retrained(taught, max(seconds - time.process_time() - _CHECK_SECONDS, seconds / 2))
    after = lost_share(result, held_out)
    losses = f"{after:.0%} of the held-out packets, and the starting model {before:.0%}"
    if after > before:
        raise RuntimeError(f"wrote nothing: the retrained model loses {losses}")
    recipe = result.recipe | {"starting_command": result.command, "held_out_loss": round(after, 3)}
    make_model(
        result.data,
        kind=str(result.kind),
        shapes=result.shapes,
        recipe=recipe,
        command=arguments.command_line,
    ).save(arguments.out)
    print(f"Wrote {arguments.out}: it loses {losses}.")
    return 0


def _train_new(arguments: argparse.Namespace) -> int:
    from ...ble.network.general_training import Length, train_general
    from ...io.model_file import read_model

    limits = (arguments.steps, arguments.seconds, arguments.wall_seconds)
    start = read_model(arguments.model, kind="ble_symbols") if arguments.model else None
    length = Length(*(limit or math.inf for limit in limits))
    for model in train_general(
        length, start, arguments.learning_rate, arguments.seed, arguments.command_line
    ):
        model.save(arguments.out)
        recipe = model.recipe
        print(
            f"Wrote {arguments.out} after {recipe['steps']} steps and {recipe['cpu_seconds']} CPU seconds: "
            f"loss {recipe['loss']}",
            flush=True,
        )
    return 0


def _train_residual(arguments: argparse.Namespace) -> int:
    from ...ble.network.residual_model import train_residual_model

    if not 100 <= arguments.windows <= 200_000 or not 0 <= arguments.impulsive <= 1:
        raise ValueError("--windows must be 100 to 200,000, and --impulsive 0 to 1")
    print(
        "This trains a residual model, the obsolete kind of release 0.1.0. You probably want "
        "--recording FILE, to retrain the receiver's network on your air, or --seconds N, for a new one.",
        flush=True,
    )
    model = train_residual_model(
        arguments.windows, arguments.impulsive, arguments.seed, arguments.command_line
    )
    model.save(arguments.out)
    print(f"Wrote {arguments.out}: held-out cross-entropy {model.recipe['held_out_loss']:.3f} nats a sample")
    return 0


def run(arguments: argparse.Namespace) -> int:
    from ...io.output import check_outputs
    from ...io.recording import files_of

    flags = [name for name, value in values.given(arguments, *_RECORDING_FLAGS).items() if value is not False]
    if flags and not arguments.recording:
        raise ValueError(f"--{flags[0].replace('_', '-')} needs --recording")
    is_general = not arguments.recording and bool(arguments.seconds or arguments.steps)
    if (arguments.wall_seconds or arguments.steps) and not is_general:
        raise ValueError(
            "--wall-seconds needs --seconds or --steps, and neither it nor --steps takes --recording"
        )
    if not (arguments.recording or is_general):
        if arguments.model:
            raise ValueError("--model needs --recording, --seconds or --steps")
        return _train_residual(arguments)
    check_outputs([arguments.out], files_of(arguments.recording) if arguments.recording else [])
    if not os.access(os.path.dirname(arguments.out) or ".", os.W_OK):
        raise ValueError(f"cannot write {arguments.out}: its folder is missing or read-only")
    import_torch()
    return _retrain(arguments) if arguments.recording else _train_new(arguments)
