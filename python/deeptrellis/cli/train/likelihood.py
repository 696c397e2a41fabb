# SPDX-License-Identifier: GPL-3.0-or-later
"""`deeptrellis train likelihood`: from a recording and its known symbols to an ONNX model."""

import argparse
import math
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ..detect import add_link_arguments, known_symbols, samples_per_symbol

SUMMARY = "learn a channel's likelihoods (ViterbiNet, OLTD) from a recording and its known symbols"
# Without --memory, a trellis has at most this many classes, and has this many pilots for each.
_MOST_CLASSES, _PILOTS_A_CLASS = 256, 8
_TRIAL_PILOTS = 20_000
_SYNCHRONISE = "give --constellation, so that timing and carrier are recovered, and use `deeptrellis detect`"


class _Pilots(NamedTuple):
    samples: Any
    symbols: Any
    labels: Any
    trellis: Any
    unequalized: Any  # For the linear equaliser.
    is_even: bool  # Whether nothing shows that the data's symbols differ in how common they are.
    receiver: dict[str, Any] | None = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "recording",
        help="samples, synchronised to the symbols unless --constellation is given: "
        ".f32, .s16, .cf32, .cs16, SigMF, WAV, .npy",
    )
    add(
        "symbols",
        help="what was sent, numbered from 0: a byte for each symbol, text or .npy. With --preamble, the "
        "payloads that followed it, one after another",
    )
    add("--out", required=True, metavar="FILE.onnx", help="the model to write")
    add_link_arguments(parser)
    add(
        "--samples-per-symbol",
        type=float,
        metavar="N",
        help="whole, unless with --constellation (default: 1)",
    )
    add("--offset", default="0", metavar="N|auto", help="the sample at which the symbols start (default: 0)")
    add("--order", type=int, metavar="M", help="the constellation's size (default: by the symbols)")
    add("--memory", type=int, metavar="L", help="the channel's taps (default: chosen on held-out errors)")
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
    add(
        "--neighbours",
        type=int,
        metavar="N",
        help="earlier symbols whose samples the model sees (default: chosen)",
    )
    add(
        "--symbol-priors",
        choices=("auto", "yes", "no"),
        default="auto",
        help="learn the symbols' own statistics (default: auto)",
    )
    add("--seed", type=int, default=0, help="(default: 0)")


def run(arguments: argparse.Namespace) -> int:
    from ...io.output import check_outputs
    from ...io.recording import files_of
    from ...learn import LikelihoodModel

    inputs = [
        *files_of(arguments.recording),
        arguments.symbols,
        arguments.trellis,
        *(arguments.preamble or ()),
    ]
    check_outputs([arguments.out], filter(None, inputs))
    if not 0 <= arguments.held_out <= 0.9:
        raise ValueError(f"the held-out share must be from 0 to 0.9, not {arguments.held_out}")
    start = LikelihoodModel.load(arguments.start) if arguments.start else None
    if arguments.constellation:
        pilots, cause = _synchronised(arguments), "too much noise, or symbols that differ from those sent"
    else:
        pilots, cause = _as_recorded(arguments, start)
    score, figures = _assess(arguments, pilots, start, cause)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model = _fit(arguments, pilots, len(pilots.labels), start, "all the pilots")
    for warning in caught:
        print(f"warning: {warning.message}", file=sys.stderr)
    model = replace(model, held_out=score, recipe=model.recipe | figures, _receiver=pilots.receiver)
    model._file(arguments.command_line).save(arguments.out)

    print(f"Fitted a {model.recipe['scorer']} to {len(pilots.labels):,} pilots, with {model.classes} classes")
    structure = model.recipe.get("structure", {})
    if lags := structure.get("neighbours"):
        print(f"It predicts each sample from those of the {lags} symbol{'s' * (lags > 1)} before")
    if structure.get("drift"):
        print("It follows a drifting level")
    if structure.get("symbol_priors"):
        print("It expects the pilots' symbol statistics: if the data will differ, give --symbol-priors no")
    print(f"Wrote {arguments.out}")
    return 0


def _fit(arguments: argparse.Namespace, pilots: _Pilots, count: int, start: Any, what: str) -> Any:
    from ...learn import fit_likelihood

    priors = {"yes": True, "no": False}.get(arguments.symbol_priors)
    if priors is None and pilots.is_even and not start:
        priors = False
    return fit_likelihood(
        pilots.samples[:count],
        pilots.labels[:count],
        # Without a constellation, an ISI trellis's points are only placeholders.
        pilots.trellis if pilots.receiver or arguments.trellis else pilots.trellis.outputs,
        recipe=arguments.recipe,
        seed=arguments.seed,
        start=start,
        epochs=arguments.epochs,
        learning_rate=arguments.learning_rate,
        progress=_progress(f"Fitting {pilots.trellis.outputs} classes to {what}"),
        neighbours=arguments.neighbours,
        symbol_priors=priors,
    )


def _progress(stage: str) -> Callable[[float, float], None]:
    """Names the stage, and then reports each second. Lines suit a log as well as a terminal."""
    print(f"{stage} ...", file=sys.stderr, flush=True)
    last = time.monotonic()

    def report(done: float, loss: float) -> None:
        nonlocal last
        if done < 1 and time.monotonic() > last + 1:
            last = time.monotonic()
            print(f"  {done:.0%}, loss {loss:.3f}", file=sys.stderr, flush=True)

    return report


def _trial(
    arguments: argparse.Namespace, pilots: _Pilots, start: Any, share: float
) -> tuple[Any, int, slice, Any]:
    """A model of all but that share of the pilots, their number, the rows that test it, and its errors."""
    from ...link.assessment import held_rows, search_errors

    count = len(pilots.labels)
    kept = int(count * (1 - share))
    if kept < 2:
        raise ValueError(f"{count} pilots are too few to hold some out")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = _fit(arguments, pilots, kept, start, f"{kept:,} pilots, as a trial")
    rows = held_rows(count, kept, model.classes)
    return model, kept, rows, search_errors(model, pilots.trellis, pilots.samples, pilots.symbols, rows)


def _assess(
    arguments: argparse.Namespace, pilots: _Pilots, start: Any, cause: str
) -> tuple[Any, dict[str, float]]:
    """Prints how a trial model does, and refuses one that is useless. Returns what the file keeps of that."""
    from ...link.assessment import LINEAR_SYMBOLS, beats_guessing, linear_errors, loses

    model, kept, rows, errors = _trial(arguments, pilots, start, arguments.held_out)
    linear = linear_errors(pilots.unequalized, pilots.symbols, kept, rows)
    score = model.score(pilots.samples[rows], pilots.labels[rows])
    where = "Held out" if arguments.held_out else "On the pilots themselves"
    print(
        f"{where}: cross-entropy {score.cross_entropy:.3f} (guessing: {math.log(model.classes):.3f}), "
        f"accuracy {score.accuracy:.1%}\n"
        f"{where}: symbol error rate {errors}; a linear equaliser over {LINEAR_SYMBOLS} symbols: {linear}"
    )
    if not beats_guessing(errors, pilots.symbols):
        if model.classes * _PILOTS_A_CLASS > kept and not cause.startswith("a carrier"):
            cause = f"{model.classes:,} classes for {kept:,} pilots: lower --memory, or record more"
        raise ValueError(
            f"the model is no better than guessing, so it was not written. Likely cause: {cause}"
        )
    if loses(errors, linear):
        advice = "use `deeptrellis detect` without one" if pilots.receiver else "check --offset and --memory"
        raise ValueError(f"the model loses to the linear equaliser, so it was not written: {advice}")
    if not arguments.held_out:
        return None, {}
    return score, {
        "symbol_error_rate": errors.wrong / errors.symbols,
        "linear_error_rate": linear.wrong / linear.symbols,
    }


def _synchronised(arguments: argparse.Namespace) -> _Pilots:
    import numpy as np

    from ...io.pilot_files import read_samples, read_symbols
    from ...learn.arrays import to_labels
    from ...link.assessment import looks_even
    from ...link.constellations import points_of
    from ...link.training import PilotFinder

    if arguments.trellis or arguments.order or arguments.offset not in ("0", "auto"):
        raise ValueError("--constellation takes the place of --trellis, --order and --offset")
    order = len(points_of(arguments.constellation))
    symbols = to_labels(read_symbols(arguments.symbols), order, f"{arguments.symbols}: symbols").astype(
        np.uint8
    )
    length = arguments.payload_symbols
    if arguments.preamble:
        if len(arguments.preamble) > 1:
            raise ValueError("a model is trained on the frames of one --preamble")
        preamble, length = known_symbols(arguments.preamble[0]), len(symbols) if length is None else length
        if length < 1 or len(symbols) % length:
            raise ValueError(
                f"{arguments.symbols} holds {len(symbols):,} symbols, not whole payloads of {length:,}"
            )
        payloads = symbols.reshape(-1, length)
    else:
        preamble, payloads = symbols, np.zeros((0, 0), np.uint8)
    samples, samp_rate = read_samples(arguments.recording, arguments.format, arguments.samp_rate)
    period = samples_per_symbol(arguments, samp_rate)
    finder = PilotFinder(
        preamble,
        arguments.constellation,
        1 if period is None else period,
        payloads.shape[1],
        memory=arguments.memory,
        max_carrier_offset=arguments.max_carrier_offset,
        carrier=arguments.carrier,
        samp_rate=samp_rate,
    )
    print("Synchronising ...", file=sys.stderr, flush=True)
    found = finder.pilots(samples.ravel(), payloads)
    carrier = np.mean([frame.carrier for frame in found.frames]) / (2 * np.pi)
    print(
        f"Found {len(found.frames):,} frame(s), with a carrier offset of {100 * carrier:+.3f} % of the "
        f"symbol rate\nFor `deeptrellis detect --model`, with a trellis of {finder.trellis.states} states"
    )
    sent, receiver = found.labels // finder.trellis.states, found.receiver | {"payload_symbols": length}
    # A preamble says nothing of a payload's statistics, and a payload that is sent twice says no more.
    is_even = not payloads.size or looks_even(
        np.unique(payloads, axis=0).ravel(), order, finder.trellis.outputs
    )
    return _Pilots(found.samples, sent, found.labels, finder.trellis, found.unequalized, is_even, receiver)


def _as_recorded(arguments: argparse.Namespace, start: Any) -> tuple[_Pilots, str]:
    """The pilots, and the likeliest cause should a model of them fail."""
    from ...link.assessment import carrier_offset
    from ...trellis.tables import Trellis

    if any(
        getattr(arguments, name) is not None
        for name in ("preamble", "payload_symbols", "symbol_rate", "carrier")
    ):
        raise ValueError("--preamble, --payload-symbols, --symbol-rate and --carrier need --constellation")
    samples, symbols = _aligned(arguments)
    is_complex = samples.dtype.kind == "c"
    cause = (
        "samples and symbols that do not start together: check --offset, --format and --samples-per-symbol"
    )
    if is_complex and (offset := carrier_offset(samples, symbols)):
        cause = (
            f"a carrier offset of {offset:.2g} of the symbol rate, which turns the samples by 30 degrees "
            f"every {1 / (12 * abs(offset)):,.0f} symbols: {_SYNCHRONISE}"
        )
        print(f"warning: a model holds only for its pilots' phase, and these have {cause}", file=sys.stderr)
    elif is_complex:
        cause += f". For raw IQ, {_SYNCHRONISE}"
    if arguments.trellis:
        if arguments.order is not None or arguments.memory is not None:
            raise ValueError("--trellis takes the place of --order and --memory")
        return _labelled(samples, symbols, Trellis.from_fsm(arguments.trellis)), cause
    order = int(symbols.max()) + 1 if arguments.order is None else arguments.order
    if order < 2:
        raise ValueError("the symbols must take at least two values")
    memory, how = arguments.memory, "a"
    if memory is None and start:
        memory = max(round(math.log(start.classes, order)), 1)
    elif memory is None:
        memory, how = _chosen_memory(arguments, samples, symbols, order, cause), "an estimated"
    print(
        f"For an ISI trellis of {order} symbols with {how} memory of {memory}, "
        f"as trellis.fsm({order}, {memory})"
    )
    return _labelled(samples, symbols, Trellis.isi(range(order), memory)), cause


def _labelled(samples: Any, symbols: Any, trellis: Any) -> _Pilots:
    from ...link.assessment import looks_even
    from ...trellis.costs import pilot_labels

    labels = pilot_labels(trellis, symbols)
    used = labels >= 0
    is_even = looks_even(symbols, trellis.inputs, trellis.states * trellis.inputs)
    return _Pilots(samples[used], symbols[used], labels[used], trellis, samples[used], is_even)


def _chosen_memory(arguments: argparse.Namespace, samples: Any, symbols: Any, order: int, cause: str) -> int:
    """The taps that stand out, as far as the pilots can teach them; or fewer, if that clearly errs less."""
    from ...learn import estimate_memory
    from ...learn.selection import is_as_good
    from ...trellis.tables import Trellis

    try:
        seen = estimate_memory(samples, symbols)
    except ValueError as error:
        raise ValueError(
            f"{error}. Likely cause: {cause}" if "depend" in str(error) else str(error)
        ) from None
    most = min(_MOST_CLASSES, len(symbols) / _PILOTS_A_CLASS)
    longest = min(seen, max(int(math.log(most + 0.5, order)), 1))
    if arguments.recipe not in (None, "auto"):
        return longest
    wrong = {}
    for memory in range(longest, 0, -1):
        pilots = _labelled(
            samples[:_TRIAL_PILOTS], symbols[:_TRIAL_PILOTS], Trellis.isi(range(order), memory)
        )
        errors = _trial(arguments, pilots, None, arguments.held_out or 0.2)[3]
        print(f"  memory {memory}: held-out symbol error rate {errors}", file=sys.stderr)
        wrong[memory] = errors.wrong
        if is_as_good(errors.wrong, 0) or errors.wrong > 2 * min(wrong.values()):
            break
    return next(memory for memory, count in wrong.items() if is_as_good(count, min(wrong.values())))


def _aligned(arguments: argparse.Namespace) -> tuple[Any, Any]:
    """Samples [n, samples a symbol] and their symbols [n]."""
    from ...io.pilot_files import read_samples, read_symbols
    from ...learn.arrays import to_labels
    from ...learn.pilots import find_offset

    each = 1 if arguments.samples_per_symbol is None else arguments.samples_per_symbol
    if each % 1:
        raise ValueError("--samples-per-symbol must be whole, unless --constellation is given")
    samples, each = read_samples(arguments.recording, arguments.format)[0], int(each)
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
        try:
            offset = each * find_offset(samples[: len(samples) // each * each].reshape(-1, each), symbols)
        except ValueError as error:
            raise ValueError(
                f"{error}" + f". For raw IQ, {_SYNCHRONISE}" * (samples.dtype.kind == "c")
            ) from None
        print(f"The symbols start at sample {offset}")
    return samples[offset : offset + needed].reshape(-1, each), symbols
