# SPDX-License-Identifier: GPL-3.0-or-later
import argparse
import dataclasses
import math
import sys
from pathlib import Path

from ...extras import import_torch

SUMMARY = "an ensemble of weighted Viterbi decoders for a tail-biting code"

_MAX_WEIGHTS = 60 << 20
_MAX_BATCH_VALUES = 1 << 27


def octal_list(text: str) -> list[int]:
    return [int(word, 8) for word in text.split(",")]


def hexadecimal(text: str) -> int:
    return int(text, 16)


def number_list(text: str) -> tuple[float, ...]:
    return tuple(float(word) for word in text.split(","))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, type=Path, metavar="FILE.onnx", help="the model to write")
    parser.add_argument("--message-bits", required=True, type=int, metavar="N", help="before the CRC")
    parser.add_argument(
        "--polynomials",
        type=octal_list,
        default="133,171,165",
        metavar="OCTAL,...",
        help="default %(default)s",
    )
    parser.add_argument("--crc-bits", type=int, default=16, metavar="N", help="default 16")
    parser.add_argument("--crc-poly", type=hexadecimal, metavar="HEX", help="default 1021, for 16 bits")
    parser.add_argument("--experts", type=int, default=8, metavar="N", help="a power of two (default 8)")
    parser.add_argument(
        "--steps", dest="batches", type=int, default=100, metavar="N", help="for each expert (default 100)"
    )
    parser.add_argument("--batch-size", type=int, default=300, metavar="N", help="frames (default 300)")
    parser.add_argument(
        "--learning-rate", type=float, default=1e-3, metavar="R", help="RMSprop's (default 1e-3)"
    )
    parser.add_argument(
        "--snr-db",
        type=number_list,
        default="-2,-1,0",
        metavar="DB,...",
        help="1/sigma^2, mixed in each batch (default --snr-db=%(default)s)",
    )
    parser.add_argument("--seed", type=int, default=0)


def run(arguments: argparse.Namespace) -> int:
    from ...tailbiting import Code, Decoder
    from ...tailbiting.model import to_model, weight_shape
    from ...trellis.checks import whole

    code = Code(
        arguments.message_bits,
        polynomials=arguments.polynomials,
        crc_bits=arguments.crc_bits,
        crc_poly=arguments.crc_poly,
    )
    Decoder(code, "wcvae", model="untrained", experts=arguments.experts)
    whole("--experts", arguments.experts, 1, _MAX_WEIGHTS // math.prod(weight_shape(code)))
    whole("--batch-size", arguments.batch_size, 1, _MAX_BATCH_VALUES // (code.word_bits * code.states))
    whole("--steps", arguments.batches, 1)
    whole("--seed", arguments.seed, 0)
    if not 0 < arguments.learning_rate <= 1 or not all(abs(snr) <= 30 for snr in arguments.snr_db):
        raise ValueError("--learning-rate must be above 0 and at most 1, and --snr-db within 30 dB of 0")
    if not arguments.out.resolve().parent.is_dir():
        raise ValueError(f"there is no folder {arguments.out.parent} to write the model in")

    import_torch()
    from ...tailbiting.training import Recipe, train

    def report(expert: int, first: float, last: float) -> None:
        print(f"expert {expert + 1} of {arguments.experts}: loss {first:.3f} to {last:.3f}", file=sys.stderr)

    recipe = Recipe(**{field.name: getattr(arguments, field.name) for field in dataclasses.fields(Recipe)})
    weights = train(code, recipe, report)
    to_model(weights, code, dataclasses.asdict(recipe), arguments.command_line).save(arguments.out)
    print(f"Wrote {arguments.out}.")
    return 0
