"""`deeptrellis train likelihood`: from a recording and its known symbols to an ONNX model."""

import argparse
import math
import sys
import warnings
from typing import Any

SUMMARY = "learn a channel's likelihoods (ViterbiNet, OLTD) from a recording and its known symbols"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", help="samples, synchronised to the symbols: .f32, .s16, .cf32, .cs16, SigMF, WAV, .npy")
    add("symbols", help="what was sent, numbered from 0: a byte for each symbol, text or .npy")
    add("--out", required=True, metavar="FILE.onnx", help="the model to write")
    add(
        "--format",
        choices=("f32", "s16", "cf32", "cs16", "cs8", "cu8"),
        help="of raw samples, real or complex (default: by the extension)",
    )
    add("--samples-per-symbol", type=int, default=1, metavar="N", help="(default: 1)")
    add("--offset", default="0", metavar="N|auto", help="the sample at which the symbols start (default: 0)")
    add("--order", type=int, metavar="M", help="the constellation's size (default: by the symbols)")
    add("--memory", type=int, metavar="L", help="the channel's taps (default: estimated)")
    add("--trellis", metavar="FILE.fsm", help="label with this machine, from state 0, and not an ISI channel")
    add("--recipe", help="auto (default), mixture, viterbinet, oltd, viterbinet-paper or oltd-paper")
    add("--start", metavar="FILE.onnx", help="train on from this model")
    add("--epochs", type=int, help="replaces a network recipe's own")
    add("--learning-rate", type=float, metavar="RATE", help="replaces a network recipe's own")
    add(
        "--held-out",
        type=float,
        default=0.2,
        metavar="SHARE",
        help="of the pilots, to score on (default: 0.2)",
    )
    add("--seed", type=int, default=0, help="(default: 0)")


def run(arguments: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.progress import Progress

    from ...io.output import check_outputs
    from ...io.recording import files_of
    from ...learn import LikelihoodModel, fit_likelihood
    from ...trellis.costs import pilot_labels

    inputs = [*files_of(arguments.recording), arguments.symbols, *filter(None, [arguments.trellis])]
    check_outputs([arguments.out], inputs)
    start = LikelihoodModel.load(arguments.start) if arguments.start else None
    samples, symbols = _aligned(arguments)
    trellis = _trellis(arguments, samples, symbols)
    labels = pilot_labels(trellis, symbols)
    samples, labels = samples[labels >= 0], labels[labels >= 0]

    console = Console(stderr=True)
    with (
        Progress(console=console, transient=True, disable=not console.is_terminal) as bar,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", UserWarning)
        task = bar.add_task("training", total=1)
        model = fit_likelihood(
            samples,
            labels,
            trellis.outputs,
            recipe=arguments.recipe,
            seed=arguments.seed,
            start=start,
            epochs=arguments.epochs,
            learning_rate=arguments.learning_rate,
            held_out=arguments.held_out,
            progress=lambda done, loss: bar.update(task, completed=done, description=f"loss {loss:.3f}"),
        )
    for warning in caught:
        print(f"warning: {warning.message}", file=sys.stderr)
    model._file(arguments.command_line).save(arguments.out)

    print(f"Fitted a {model.recipe['scorer']} to {len(labels):,} pilots, with {model.classes} classes")
    if score := model.held_out:
        guess = math.log(model.classes)
        print(
            f"Held out: cross-entropy {score.cross_entropy:.3f} (guessing: {guess:.3f}), "
            f"accuracy {score.accuracy:.1%}"
        )
        if score.cross_entropy > 0.98 * guess:
            print(
                "warning: that is hardly better than guessing: check --offset and --format", file=sys.stderr
            )
    print(f"Wrote {arguments.out}")
    return 0


def _aligned(arguments: argparse.Namespace) -> tuple[Any, Any]:
    """Samples [n, samples a symbol] and their symbols [n]."""
    from ...io.pilot_files import read_samples, read_symbols
    from ...learn.arrays import to_labels
    from ...learn.pilots import find_offset

    samples, each = read_samples(arguments.recording, arguments.format), arguments.samples_per_symbol
    symbols = to_labels(
        read_symbols(arguments.symbols), arguments.order or 256, f"{arguments.symbols}: symbols"
    )
    if samples.ndim == 2 and each in (1, samples.shape[1]):
        each = samples.shape[1]
    if each < 1 or not (arguments.offset == "auto" or arguments.offset.isdecimal()):
        raise ValueError("--samples-per-symbol must be 1 or more, and --offset a whole number or auto")
    samples = samples.ravel()
    needed = len(symbols) * each
    offset = 0 if arguments.offset == "auto" else int(arguments.offset)
    if len(samples) - offset < needed:
        raise ValueError(
            f"{len(symbols):,} symbols need {needed:,} samples, and {arguments.recording} has "
            f"{max(len(samples) - offset, 0):,}: check --format, --offset and --samples-per-symbol"
        )
    if arguments.offset == "auto":
        offset = each * find_offset(samples[: len(samples) // each * each].reshape(-1, each), symbols)
        print(f"The symbols start at sample {offset}")
    return samples[offset : offset + needed].reshape(-1, each), symbols


def _trellis(arguments: argparse.Namespace, samples: Any, symbols: Any) -> Any:
    from ...learn import estimate_memory
    from ...trellis.tables import Trellis

    if arguments.trellis:
        if arguments.order is not None or arguments.memory is not None:
            raise ValueError("--trellis takes the place of --order and --memory")
        return Trellis.from_fsm(arguments.trellis)
    order = int(symbols.max()) + 1 if arguments.order is None else arguments.order
    if order < 2:
        raise ValueError("the symbols must take at least two values")
    memory = estimate_memory(samples, symbols) if arguments.memory is None else arguments.memory
    how = "an estimated" if arguments.memory is None else "a"
    print(
        f"For an ISI trellis of {order} symbols with {how} memory of {memory}, "
        f"as trellis.fsm({order}, {memory})"
    )
    return Trellis.isi(range(order), memory)
