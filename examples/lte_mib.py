#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Decode the broadcast message (MIB) of every LTE cell in an RTL-SDR recording.

    rtl_sdr -f 806e6 -s 1.92e6 -n 1920000 cell.cu8
    python examples/lte_mib.py cell.cu8 --freq 806e6

It prints a JSON line for each frame of each cell: FDD or TDD, with either cyclic prefix and 1, 2 or 4 antenna
ports. Sections are those of 3GPP TS 36.211.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio.deeptrellis import tailbiting
from scipy import fft, ndimage, signal

RATE, FRAME, HALF_FRAME, SLOT, SYMBOL = 1.92e6, 19200, 9600, 960, 128
MAX_OFFSET_HZ = 157.5e3
PIECE = 100 * FRAME  # A longer recording is searched afresh this often, since an RTL-SDR's crystal drifts.
SUBCARRIERS = np.r_[-36:0, 1:37]
SYNC = slice(5, 67)
DELAYS = np.arange(-8, 12.5, 0.5)  # Where echoes are looked for, in samples.
PORTS_OF_MASK = {0x0000: 1, 0xFFFF: 2, 0x5555: 4}  # TS 36.212, table 5.3.1.1-1.
RESOURCE_BLOCKS = 6, 15, 25, 50, 75, 100
Array = Any


@dataclass(frozen=True)
class Cell:
    number: int
    tdd: bool
    symbols: int  # In a slot: 7 with the normal cyclic prefix, and 6 with the extended one.
    start: float  # The sample at which one of its frames starts.
    offset_hz: float
    clock: float  # Samples for each of the cell's own.
    score: float = 0

    def symbol_time(self, slot: Array, symbol: Array) -> Array:
        """From the frame's start to the end of a symbol's cyclic prefix."""
        return slot * SLOT + (10 + 137 * symbol if self.symbols == 7 else 32 + 160 * symbol)

    def sync_times(self) -> tuple[int, int]:
        """Those of the primary and the secondary synchronisation signal (PSS and SSS)."""
        last = self.symbols - 1
        places = [(2, 2), (1, last)] if self.tdd else [(0, last), (0, last - 1)]
        return self.symbol_time(*places[0]), self.symbol_time(*places[1])


def shift_register(first: list[int], taps: list[int], count: int) -> Array:
    length = len(first)
    bits, stride = np.r_[first, np.zeros(count, int)], length - max(taps)
    for at in range(0, count - length, stride):
        bits[at + length :][:stride] = sum(bits[at + tap :][:stride] for tap in taps) % 2
    return 1 - 2 * bits[:count]


@cache
def gold(seed: int, count: int) -> Array:
    """Section 7.2, as +1 for a zero and -1 for a one."""
    first = shift_register([1] + [0] * 30, [0, 3], 1600 + count)
    return (first * shift_register([seed >> bit & 1 for bit in range(31)], [0, 1, 2, 3], 1600 + count))[1600:]


def pss(sector: int) -> Array:
    """Section 6.11.1."""
    n = np.r_[0:31, 32:63]
    return np.exp(-1j * np.pi * (25, 29, 34)[sector] * n * (n + 1) / 63)


@cache
def sss(sector: int) -> Array:
    """Section 6.11.2: [cell group, half of the frame, subcarrier]."""
    s, c, z = (shift_register([0, 0, 0, 0, 1], taps, 31) for taps in ([0, 2], [0, 3], [0, 1, 2, 4]))
    signals = np.empty((168, 2, 62))
    for group in range(168):
        q = (group + group // 30 * (group // 30 + 1) // 2) // 30
        m = group + q * (q + 1) // 2
        shifts = m % 31, (m % 31 + m // 31 + 1) % 31
        for half, (even, odd) in enumerate([shifts, shifts[::-1]]):
            signals[group, half, 0::2] = np.roll(s, -even) * np.roll(c, -sector)
            signals[group, half, 1::2] = np.roll(s, -odd) * np.roll(c, -sector - 3) * np.roll(z, -(even % 8))
    return signals


def demodulate(samples: Array, cell: Cell, times: Array) -> Array:
    """The central 72 subcarriers of the symbols at these times after the cell's start."""
    exact = cell.start + times * cell.clock
    first = np.rint(exact).astype(int) - 3  # Inside the cyclic prefix, so that an early path does no harm.
    index = first[..., None] + np.arange(SYMBOL)
    mixed = samples.take(index, mode="clip") * np.exp(-2j * np.pi * cell.offset_hz / RATE * index)
    return fft.fft(mixed)[..., SUBCARRIERS] * np.exp(
        2j * np.pi * np.multiply.outer(exact - first, SUBCARRIERS) / SYMBOL
    )


def pss_power(samples: Array, sector: int, offset_hz: float) -> Array:
    """The squared correlation with a PSS at each sample."""
    time = np.arange(SYMBOL)
    turns = np.outer(time, SUBCARRIERS[SYNC] / SYMBOL + offset_hz / RATE)
    template = (np.exp(2j * np.pi * turns) @ pss(sector)).astype(np.complex64)
    return np.abs(signal.oaconvolve(samples, template[::-1].conj(), "valid")) ** 2


def fold(power: Array, clock: float) -> Array:
    """The sum over half frames."""
    starts = np.rint(np.arange(0, len(power) - HALF_FRAME, HALF_FRAME * clock)).astype(int)
    return sum(power[start : start + HALF_FRAME] for start in starts) / len(starts)


def identify(samples: Array, sector: int, pss_at: float, offset_hz: float, clock: float) -> list[Cell]:
    """The cells whose SSS best fits beside this PSS, each scored against the median fit."""
    halves = np.arange(len(samples) // HALF_FRAME - 1) * HALF_FRAME
    cell = Cell(0, False, 7, pss_at, offset_hz, clock)
    channel = demodulate(samples, cell, halves)[:, SYNC] / pss(sector)
    channel = ndimage.uniform_filter1d(channel, 9, mode="constant")
    found = []
    for tdd, symbols in product((False, True), (7, 6)):
        cell = replace(cell, tdd=tdd, symbols=symbols)
        primary, secondary = cell.sync_times()
        received = demodulate(samples, cell, halves + secondary - primary)[:, SYNC] * channel.conj()
        both = np.stack([received[0::2].sum(0), received[1::2].sum(0)])
        fit = np.abs([np.tensordot(sss(sector), order) for order in (both, both[::-1])])
        for half, group in zip(*np.unravel_index(np.argsort(-fit, None)[:3], fit.shape), strict=True):
            start, score = (
                pss_at - (primary + half * HALF_FRAME) * clock,
                fit[half, group] / (np.median(fit) + 1e-30),
            )
            found.append(replace(cell, number=int(3 * group + sector), start=start, score=score))
    return found


def find_strongest(samples: Array, centre_hz: float) -> Cell:
    """Searches carrier offsets and clock errors, which the receiver imposes on all cells alike."""

    def peak(
        part: Array, sector: int, offset_hz: float, clocks: Array
    ) -> tuple[float, int, int, float, float]:
        power = pss_power(part, sector, offset_hz)
        folds = np.array([fold(power, clock) for clock in clocks])
        row, at = np.unravel_index(folds.argmax(), folds.shape)
        return folds[row, at], sector, int(at), offset_hz, clocks[row]

    # One crystal sets the carrier and the clock, but a recording may have been shifted since, so the two are
    # searched apart. Neighbouring clocks part by two samples over the part that is searched.
    clock_error = np.clip(MAX_OFFSET_HZ / centre_hz, 120e-6, 400e-6)
    first = samples[: 8 * FRAME]
    clocks = 1 + np.arange(-clock_error, clock_error, 2 / len(first))
    offsets = np.arange(-MAX_OFFSET_HZ, MAX_OFFSET_HZ + 1, 7.5e3)
    peaks = sorted(peak(first, sector, offset, clocks) for sector, offset in product(range(3), offsets))
    # A PSS also correlates two subcarriers away, at another time, so the SSS decides.
    cell = max(
        (cell for _, *place in peaks[-20:] for cell in identify(first, *place)), key=lambda cell: cell.score
    )
    clocks = cell.clock + np.arange(-4 / len(first), 4 / len(first), 0.5 / len(samples))
    # The pilots fit again 4 kHz away, but some of their power has then leaked to other subcarriers.
    guesses = [replace(cell, offset_hz=cell.offset_hz + step) for step in (-4e3, 0, 4e3)]
    cell = max((tune(first, tune(first, guess)) for guess in guesses), key=lambda cell: cell.score)
    return replace(cell, clock=peak(samples, cell.number % 3, cell.offset_hz, clocks)[-1])


def find_cells(samples: Array, centre_hz: float) -> list[Cell]:
    """Candidates, the likeliest first. Only a decoded message proves one."""
    # TDD's uplink and other bursts would swamp the correlations, so the power is levelled for them.
    level = ndimage.uniform_filter1d(np.abs(samples) ** 2, SYMBOL)
    levelled = (samples / np.sqrt(np.maximum(level, np.median(level)) + 1e-9)).astype(np.complex64)
    strongest, found = find_strongest(levelled, centre_hz), []
    for sector in range(3):
        power = fold(pss_power(levelled, sector, strongest.offset_hz), strongest.clock)
        peaks = np.flatnonzero(power == ndimage.maximum_filter1d(power, 9, mode="wrap"))
        for at in peaks[np.argsort(-power[peaks])[:8]]:
            found += identify(levelled, sector, at, strongest.offset_hz, strongest.clock)
    # On noise a score is Rayleigh with median 1, so it exceeds 3.3 once in 2,000 tries.
    return sorted((cell for cell in found if cell.score > 3.3), key=lambda cell: -cell.score)[:24]


def frame_times(samples: Array, cell: Cell) -> Array:
    """The starts of the frames whose first subframe was recorded."""
    times = np.arange(-1, len(samples) // FRAME + 2) * FRAME
    exact = cell.start + times * cell.clock
    return times[(exact >= 0) & (exact + 2 * SLOT + SYMBOL < len(samples))]


def pilots(samples: Array, cell: Cell, port: int) -> tuple[Array, Array, Array]:
    """Section 6.10.1. The channel at a port's pilots, [frame, pilot], and their times and subcarriers."""
    late = cell.symbols - 3
    places = [(0, 0), (0, late), (1, 0), (1, late), (2, 0)] if port < 2 else [(0, 1), (1, 1)]
    values, times, indices = [], [], []
    for slot, symbol in places:
        seed = (
            1024 * (7 * (slot + 1) + symbol + 1) * (2 * cell.number + 1)
            + 2 * cell.number
            + (cell.symbols == 7)
        )
        sent = gold(seed, 232)[208:].reshape(12, 2) @ [1, 1j] / np.sqrt(2)
        stagger = (port + (symbol > 0) if port < 2 else port + slot) % 2
        indices.append(np.arange((3 * stagger + cell.number) % 6, 72, 6))
        times.append(cell.symbol_time(slot, symbol))
        values.append(
            demodulate(samples, cell, frame_times(samples, cell) + times[-1])[:, indices[-1]] / sent
        )
    return np.hstack(values), np.repeat(times, 12), SUBCARRIERS[np.concatenate(indices)]


def echoes(subcarriers: Array) -> Array:
    """The response of each delay: [subcarrier, delay]."""
    return np.exp(-2j * np.pi * np.outer(subcarriers, DELAYS) / SYMBOL)


def tune(samples: Array, cell: Cell) -> Cell:
    """Corrects the carrier to where the pilots add up best, and scores the cell by their power."""
    values, times, subcarriers = pilots(samples, cell, 0)
    errors = np.arange(-2000, 2001, 40)
    steering = np.exp(2j * np.pi * np.multiply.outer(errors, times) / RATE)[:, :, None] * echoes(subcarriers)
    covariance = values.T @ values.conj()
    power = (steering.conj() * (covariance @ steering)).sum(1).real
    return replace(cell, offset_hz=cell.offset_hz + errors[power.max(1).argmax()], score=power.max())


def estimate_channel(samples: Array, cell: Cell, port: int) -> Array:
    """A Wiener filter for the echoes that all the frames show: [frame, subcarrier]."""
    values, _, subcarriers = pilots(samples, cell, port)
    count, responses = len(subcarriers), echoes(subcarriers)
    profile = np.mean(np.abs(values @ responses.conj()) ** 2, axis=0) / count**2
    floor = np.quantile(profile, 0.25)
    # A path shows over 128 / 72 samples, which is 3.6 steps of delay.
    gains = np.maximum(profile - floor, floor / 50) / 3.6
    noise = max(np.mean(np.abs(values) ** 2) - gains.sum(), gains.sum() / 100) + 1e-9
    covariance = (responses * gains) @ responses.conj().T + noise * np.eye(count)
    return values @ np.linalg.solve(covariance, (responses * gains) @ echoes(SUBCARRIERS).conj().T).conj()


def soft_bits(samples: Array, cell: Cell) -> Iterator[Array]:
    """Section 6.6. The PBCH's scrambled soft bits, [frame, bit], if 1, 2 and then 4 ports sent them."""
    grid = demodulate(samples, cell, frame_times(samples, cell)[:, None] + cell.symbol_time(1, np.arange(4)))
    used = np.ones((4, 72), bool)
    used[[0, 1] if cell.symbols == 7 else [0, 1, 3], cell.number % 3 :: 3] = False
    # Frames and subcarriers that hold interference count for less.
    power = np.abs(grid) ** 2 + 1e-9
    received = (grid / power.mean((0, 1)) / power.mean((1, 2), keepdims=True))[:, used]
    channels = np.stack([estimate_channel(samples, cell, port)[:, used.nonzero()[1]] for port in range(4)])
    pair = np.arange(used.sum() // 2)
    for ports in 1, 2, 4:
        symbols = received * channels[0].conj()
        if ports > 1:  # Section 6.3.4.3: an Alamouti code, on which two pairs of ports take turns.
            first = pair % 2 * (ports == 4)
            one, other = (channels[port, :, 2 * pair].T for port in (first, first + ports // 2))
            even, odd = received[:, 0::2], received[:, 1::2]
            symbols[:, 0::2] = one.conj() * even + other * odd.conj()
            symbols[:, 1::2] = one.conj() * odd - other * even.conj()
        yield -np.stack([symbols.real, symbols.imag], axis=-1).reshape(len(symbols), -1)


class Message(NamedTuple):
    """What all the frames of a cell agree on."""

    first_sfn: int  # Of the first frame in the samples.
    ports: int
    bits: int  # The MIB, with zeros for its frame number.


def decode_cell(samples: Array, cell: Cell, options: argparse.Namespace) -> dict[Message, dict[int, int]]:
    """For each message, the frames that carried it, and how many had to be added up to decode each.

    A message is spread over four frames, with a quarter of the scrambling sequence for each.
    """
    decoder = options.decoders[cell.symbols]
    scrambling = gold(cell.number, decoder.code.sent_bits).reshape(4, -1)
    found: dict[Message, dict[int, int]] = {}
    likeliest = set()
    for soft, phase, span in product(soft_bits(samples, cell), range(4), (1, 4) if options.combine else (1,)):
        frames = np.arange(len(soft))
        quarter = (frames + phase) % 4
        placed = np.zeros((len(soft), *scrambling.shape))
        placed[frames, quarter] = soft * scrambling[quarter]
        groups = np.split(frames, np.flatnonzero(quarter[1:] % span == 0) + 1)
        sums = np.array([placed[group].sum(0).ravel() for group in groups])
        # Only the ensemble cares about the scale. It was trained on coded bits of about this RMS.
        report = decoder.report(sums / np.sqrt(np.mean(sums**2) * decoder.code.sent_bits / 120 + 1e-30) * 2.5)
        for index in np.flatnonzero(report.crc_ok):
            mib, group = int("".join(map(str, report.bits[index, :24])), 2), groups[index]
            first_sfn = int(4 * (mib >> 10 & 255) + quarter[group[0]] - group[0]) % 1024
            message = Message(first_sfn, PORTS_OF_MASK[report.crc_mask[index]], mib & ~(255 << 10))
            spans = found.setdefault(message, {})
            spans |= {int(frame): min(spans.get(frame, 4), len(group)) for frame in group}
            if report.candidates[index] == 1:
                likeliest.add(message)

    # So many tries let noise pass the CRC. A message counts if separate frames gave it twice; or once, if it
    # was the likeliest word and its last ten bits are zero, as they are unless the cell serves LTE-M.
    return {
        message: spans
        for message, spans in found.items()
        if message.bits >> 21 < len(RESOURCE_BLOCKS)
        and (
            sum(1 / span for span in spans.values()) > 1.9
            or (message in likeliest and not message.bits & 1023)
        )
    }


def describe(samples: Array, cell: Cell, options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    times = frame_times(samples, cell)
    for message, spans in decode_cell(samples, cell, options).items():
        for frame, span in spans.items():
            yield {
                "cell_id": cell.number,
                "sfn": (message.first_sfn + frame) % 1024,
                "ports": message.ports,
                "resource_blocks": RESOURCE_BLOCKS[message.bits >> 21],
                "duplex": "TDD" if cell.tdd else "FDD",
                "cyclic_prefix": "normal" if cell.symbols == 7 else "extended",
                "phich_duration": ("normal", "extended")[message.bits >> 20 & 1],
                "phich_resource": ("1/6", "1/2", "1", "2")[message.bits >> 18 & 3],
                "frames_combined": span,
                "sample": round(cell.start + times[frame] * cell.clock),
                "cfo_hz": round(cell.offset_hz),
                "ppm": round(-1e6 * cell.offset_hz / options.freq, 1),
            }


def receive(samples: Array, options: argparse.Namespace) -> list[dict[str, Any]]:
    lines: list[dict[str, Any]] = []
    for cell in find_cells(samples, options.freq):
        if all(line["cell_id"] != cell.number for line in lines):
            lines += describe(samples, tune(samples, cell), options)
    return sorted(lines, key=lambda line: line["sample"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", type=Path, metavar="FILE.cu8", help="unsigned 8-bit I and Q at 1.92 Msps")
    parser.add_argument("--freq", type=float, required=True, metavar="HZ", help="the recording's centre")
    parser.add_argument("--method", default="list", help="list (default), ml, cva, wava, lcva or wcvae")
    parser.add_argument("--list-size", type=int, metavar="N", help="for list and lcva (default: 8)")
    parser.add_argument(
        "--no-combining", dest="combine", action="store_false", help="decode each frame alone"
    )
    options = parser.parse_args()
    try:
        if not 1e6 < options.freq < 1e11:
            raise ValueError(f"--freq is in hertz, such as 806e6, not {options.freq:g}")
        if options.file.stat().st_size < 4 * FRAME:
            raise ValueError(f"{options.file} holds less than 20 ms")
        recording = np.memmap(options.file, np.uint8, "r")
        options.decoders = {
            symbols: tailbiting.Decoder(
                24, options.method, list_size=options.list_size, sent_bits=bits, crc_masks=PORTS_OF_MASK
            )
            for symbols, bits in ((7, 1920), (6, 1728))
        }
    except (OSError, ValueError) as error:
        parser.exit(2, f"lte_mib: {error}\n")

    total, printed = len(recording) // 2, {}
    for first in range(0, max(total - FRAME, 1), PIECE):
        # Pieces overlap, so that no frame is cut, and the last is as long as the others.
        first = max(0, min(first, total - PIECE - FRAME))
        samples = (
            recording[2 * first : 2 * min(total, first + PIECE + FRAME)].astype(np.float32).view(np.complex64)
        )
        for line in receive(samples - samples.mean(), options):
            line["sample"] += first
            if line["sample"] > printed.get(line["cell_id"], -FRAME) + HALF_FRAME:
                printed[line["cell_id"]] = line["sample"]
                print(json.dumps(line), flush=True)
    if not printed:
        print("No cell was decoded. Is the recording at 1.92 Msps, and centred on a cell?", file=sys.stderr)


if __name__ == "__main__":
    main()
