# SPDX-License-Identifier: GPL-3.0-or-later
"""`deeptrellis fsk`: from IQ or a receiver's audio to bits, soft bits or bursts."""

import argparse
import json
import re
import sys
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING

from ..sniffer.values import number

if TYPE_CHECKING:
    from ..gfsk.diagnosis import Diagnosis
    from ..gfsk.reception import Reception, Signal
    from ..io.stream import Recording


def _hertz(text: str) -> float:
    match = re.fullmatch(
        r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d\d?)?) ?([kmg]?)(hz|sps|bd)?", text.strip().lower()
    )
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a frequency such as 1200, 9.6k or 2.4e6")
    return round(float(match[1]) * {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[match[2]], 6)


def _rate(text: str) -> float:
    if (rate := _hertz(text)) <= 0:
        raise argparse.ArgumentTypeError(f"a rate must be above 0, not {text}")
    return rate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Otherwise argparse takes -12k and -1e3 for options.
    parser._negative_number_matcher = re.compile(r"-[\d.]")
    add = parser.add_argument
    add("recording", help="IQ as ble-rx reads it, audio as a mono WAV, .f32 or .s16, or - for standard input")
    add("--symbol-rate", required=True, type=_rate, metavar="HZ", help="such as 1200 or 9.6k")
    add(
        "--carrier",
        type=_hertz,
        metavar="HZ",
        help="where the signal lies in the recording; in audio, half way between the tones (1700 for AFSK)",
    )
    add("--fm-audio", action="store_true", help="the audio is an FM discriminator's output")
    add(
        "--mod-index",
        type=number(-8, 8),
        default=0.5,
        metavar="H",
        help="the tones' distance in symbol rates, negative if 1 is the lower (default: 0.5; AFSK has 0.83)",
    )
    add("--bt", type=number(0.15, 1000), default=0.5, help="1000 for plain FSK (default: 0.5)")
    add(
        "--max-carrier-offset",
        type=number(0, 2),
        default=0.25,
        metavar="SHARE",
        help="how far to search either way, in symbol rates (default: 0.25)",
    )
    add("--model", metavar="FILE.onnx", help="from `train gfsk`, in place of --mod-index and --bt")
    add("--sync-word", metavar="WORD", help="give only what follows it; such as 0x2DD4 or 00101101")
    add("--max-bits", type=int, metavar="N", help="the most bits to give after each sync word")
    add("--out", metavar="FILE", help="the bits, a byte each; - for standard output")
    add("--soft-bits", metavar="FILE", help="ln P(1)/P(0) as float32, one for each of those bits")
    add("--jsonl", metavar="FILE", help="a line of JSON for each burst, or without a sync word for each lock")
    add("--samp-rate", type=_rate, metavar="HZ", help="for a recording that does not state it")
    add("--format", help="such as cf32, cs16 or cu8; f32 or s16 for audio (default: from the file)")
    add("--swap-iq", action="store_true", help="the recording has Q before I")


def _signal(arguments: argparse.Namespace, recording: "Recording") -> "Signal":
    from ..gfsk.reception import Signal

    rate, carrier, is_audio = recording.samp_rate, arguments.carrier or 0.0, recording.format.is_real
    if not rate:
        raise ValueError(f"{recording.name} does not state its sample rate: give --samp-rate")
    if is_audio and not (carrier or arguments.fm_audio):
        raise ValueError(
            f"{recording.name} is audio: give --carrier for two tones (AFSK, or an SSB receiver), "
            "or --fm-audio for an FM discriminator's two levels"
        )
    if arguments.fm_audio and not is_audio:
        raise ValueError(
            f"--fm-audio needs mono audio, and {recording.name} is IQ: "
            "for stereo audio, give --format s16 or f32"
        )
    least, reach = 2 if is_audio else 1, abs(arguments.mod_index) * arguments.symbol_rate / 2 * is_audio
    if not least <= rate / arguments.symbol_rate <= (8192 if is_audio else 1e6):
        raise ValueError(
            f"at {rate:g} samples a second, --symbol-rate must be {rate / (8192 if is_audio else 1e6):.3g} "
            f"to {rate / least:g}, not {arguments.symbol_rate:g}"
        )
    lowest, highest = reach if is_audio else -rate / 2, rate / 2 - reach
    if carrier and not lowest < carrier < highest:
        raise ValueError(
            f"in this recording --carrier must be between {lowest:g} and {highest:g} Hz, not {carrier:g}"
        )
    return Signal(
        rate,
        arguments.symbol_rate,
        carrier,
        is_audio,
        arguments.mod_index,
        arguments.bt,
        arguments.max_carrier_offset,
    )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _summary(reception: "Reception", has_sync_word: bool) -> str:
    signal, means = reception.signal, reception.locked.means()
    seconds, share = reception.samples / signal.samp_rate, reception.locked.symbols / reception.symbols
    carrier = f"carrier {reception.carrier_hz(means['carrier']):.0f} Hz"
    index = f"index {means['mod_index']:.2f}" + " (as given: FM audio has no scale)" * signal.is_fm_audio
    return f"{_counted(reception.bursts, 'burst')}. " * has_sync_word + (
        f"In lock for {share * seconds:.2f} of {seconds:.2f} s ({100 * share:.0f} %), "
        f"in {_counted(reception.locks, 'lock')}: {carrier}, {index}, SNR {means['snr_db']:.1f} dB (Es/N0), "
        f"{signal.symbol_rate * (1 + 1e-6 * means['clock_ppm']):.1f} Bd"
    )


def _warnings(reception: "Reception", diagnosis: "Diagnosis", has_sync_word: bool) -> Iterator[str]:
    from ..gfsk.diagnosis import FOUR_LEVELS

    offset = reception.locked.means()["carrier"] if reception.locks else 0
    if not reception.locks and not reception.four_level_symbols:
        yield f"No lock. {diagnosis.cause()}"
    elif not reception.bursts and (doubt := diagnosis.doubt(reception.carrier_hz(offset))):
        yield f"{'warning: the lock may be false' if reception.locks else 'No lock'}. {doubt}"
    elif reception.four_level_symbols:
        yield f"{'warning:' if reception.locks else 'No lock.'} {FOUR_LEVELS}"
    if reception.inverted_bursts > 2 * reception.bursts:
        yield (
            f"The sync word came inverted {_counted(reception.inverted_bursts, 'time')}: "
            f"try --mod-index {-reception.signal.mod_index:g}."
        )
    elif has_sync_word and reception.locks and not reception.bursts:
        yield "The sync word was not found: give its bits as they are on the air, the first sent first."


def run(arguments: argparse.Namespace) -> int:
    import numpy as np

    from ..gfsk.arguments import bit_list
    from ..gfsk.diagnosis import Diagnosis
    from ..gfsk.reception import Reception, Record
    from ..io.output import OutputGroup, check_outputs, is_standard_output
    from ..io.recording import files_of, open_recording
    from ..io.samples import format_named
    from ..sniffer.signals import stop_on_signals
    from .progress import progress

    has_sync_word = arguments.sync_word is not None
    if has_sync_word != (arguments.max_bits is not None):
        raise ValueError("--sync-word and --max-bits go together: give both")
    if has_sync_word and not 1 <= arguments.max_bits <= 1 << 20:
        raise ValueError(f"--max-bits must be 1 to {1 << 20:,}, not {arguments.max_bits}")
    sync_word = bit_list(arguments.sync_word, "--sync-word") if has_sync_word else None
    paths = [arguments.out, arguments.soft_bits, arguments.jsonl]
    check_outputs(filter(None, paths), filter(None, [*files_of(arguments.recording), arguments.model]))
    sample_format = format_named(arguments.format.lower(), allow_real=True) if arguments.format else None
    recording = open_recording(
        arguments.recording, sample_format=sample_format, samp_rate=arguments.samp_rate, allow_real=True
    )
    with closing(recording):
        signal = _signal(arguments, recording)
        reception, diagnosis = (
            Reception(signal, arguments.model, sync_word, arguments.max_bits),
            Diagnosis(signal),
        )
        for note in recording.notes:
            print(note, file=sys.stderr)
        with stop_on_signals() as stop, OutputGroup(stop) as outputs, progress() as show:
            out, soft_bits, lines = (path and outputs.open(path) for path in paths)
            listing = outputs.open("-") if has_sync_word and not any(paths) else None

            def write(soft: np.ndarray, records: list[Record]) -> None:
                for part in (
                    [record.soft for record in records if record.soft is not None]
                    if has_sync_word
                    else [soft]
                ):
                    if out:
                        out.write((part > 0).tobytes())
                    if soft_bits:
                        soft_bits.write(part.astype("<f4").tobytes())
                for fields, _ in records:
                    if lines:
                        lines.write(json.dumps(fields).encode() + b"\n")
                    if listing:
                        listing.write(
                            f"{fields['seconds']:.4f} s {fields['snr_db']:5.1f} dB {fields['hex']}\n".encode()
                        )

            for piece in recording.pieces(stop):
                samples = recording.format.decode(piece.data)
                if arguments.swap_iq and not signal.is_audio:
                    samples = 1j * samples.conj()
                diagnosis.push(samples)
                write(*reception.push(samples))
                size = (
                    recording.data_bytes
                    and recording.data_bytes / recording.format.sample_bytes / recording.streams
                )
                found = (
                    _counted(reception.bursts, "burst")
                    if has_sync_word
                    else _counted(reception.locks, "lock")
                )
                show(
                    f"{reception.samples / signal.samp_rate:.0f} s, {found}",
                    min(reception.samples / size, 1) if size else None,
                )
            write(*reception.finish())
    if reception.locks:
        is_piped = any(map(is_standard_output, filter(None, paths)))
        print(_summary(reception, has_sync_word), file=sys.stderr if is_piped else sys.stdout)
    for line in (*recording.flaws(), *_warnings(reception, diagnosis, has_sync_word)):
        print(line, file=sys.stderr)
    return 0
