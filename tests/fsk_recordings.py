# SPDX-License-Identifier: GPL-3.0-or-later
"""Real FSK transmitters with noise added, and the plain receivers that ours is compared with.

Run as a program, it prints the tables of docs/gfsk.md:

    python tests/fsk_recordings.py ../shared/data/fsk
"""

import argparse
import importlib.util
import json
import sys
from functools import cache, cached_property
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
from gnuradio import deeptrellis as dt
from scipy import signal

# Each recording's deframer, the symbols of it that are used with noise, and the Es/N0 in dB that are tried.
RECORDINGS = {
    "orbicraft": ("usp", (10_000, 13_000), np.arange(2, 11)),
    "aausat_weak": ("aausat", (0, None), np.array([0, 0.75, 1.5, 2.25])),
    "lucky7": ("lucky7", (0, None), np.arange(8, 14)),
    "wmbus_meter": ("wmbus", (0, None), np.arange(8, 13)),
    "dfm_sonde": ("dfm", (5000, 7900), np.arange(4, 11)),
    "homematic": ("homematic", (0, None), np.arange(6, 13)),
    "gsm": ("gsm", (0, 26_000), np.arange(2, 16, 2)),
    "ec3k": ("ec3k", (0, None), np.arange(8, 13)),
}


def load_module(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@cache
def satellite_example():
    return load_module(Path(__file__).resolve().parents[1] / "examples/satellite_frames.py")


@cache
def deframers(folder):
    """The recordings' own checkers, with GNU Radio's Reed-Solomon decoder in place of reedsolo."""
    example = satellite_example()

    def decode(word):
        code = example.OuterCode(example.Satellite(0, 0, "", 0, (len(word),), False))
        frame = code.decode(np.unpackbits(np.frombuffer(word, np.uint8) ^ code.scrambler[: len(word)]))
        if frame is None:
            raise ValueError
        return (frame,)

    stand_in = SimpleNamespace(
        RSCodec=lambda *_, **__: SimpleNamespace(decode=decode), ReedSolomonError=ValueError
    )
    with mock.patch.dict(sys.modules, reedsolo=stand_in), mock.patch.object(sys, "dont_write_bytecode", True):
        return load_module(folder / "deframe.py")


class Recording:
    """Tuned as a user would tune it, with only the nominal rate, index and BT known."""

    def __init__(self, folder, name, symbols=(0, None)):
        entries = json.loads((folder / "expected.json").read_text())
        self.facts = facts = next(entry for entry in entries if entry["file"] == f"{name}.cs16")
        self.deframe = getattr(deframers(folder), RECORDINGS[name][0])
        self.sps = facts["samp_rate"] / facts["baud"]
        samples = np.fromfile(folder / facts["file"], np.int16).astype(np.float32).view(np.complex64)
        samples = samples[slice(*(edge and int(edge * self.sps) for edge in symbols))]
        self.samples = self.shifted(samples, facts["tuned_hz"] / facts["baud"])
        self.options = {"bt": facts["bt"], "mod_index": facts["mod_index"]}
        if name == "homematic":
            self.options["max_carrier_offset"] = 1.5

    def shifted(self, samples, carrier):
        return (samples * np.exp(-2j * np.pi * carrier / self.sps * np.arange(len(samples)))).astype(
            np.complex64
        )

    def frames(self, soft):
        return [payload for _, payload in self.deframe(soft)]

    def track(self, samples, model=None):
        return dt.gfsk.track(samples, self.sps, **self.options, model=model)

    @cached_property
    def clean(self):
        return self.track(self.samples)

    @cached_property
    def on(self):
        """Which of the clean symbols are the transmitter's."""
        locked = self.clean.lock > 0
        return locked & (self.clean.snr_db > np.median(self.clean.snr_db[locked]) - 6)

    @cached_property
    def levels(self):
        """Es, and the recording's own N0 where it has gaps that show it."""
        centred = self.shifted(self.samples, np.median(self.clean.carrier[self.on]))
        on = np.interp(np.arange(len(centred)), self.clean.sample, self.on) > 0.5
        cutoff = self.facts["mod_index"] / 2 + 2
        if cutoff < self.sps / 2:
            centred = signal.oaconvolve(
                centred, signal.firwin(int(6 * self.sps) | 1, cutoff, fs=self.sps), "same"
            )
        power = np.mean(abs(centred[on]) ** 2)
        if on.mean() > 0.9:
            return power, 0
        frequencies, density = signal.welch(centred[~on], self.sps, return_onesided=False)
        return power - np.mean(abs(centred[~on]) ** 2), density[abs(frequencies) < 0.5].mean()

    def noisy(self, esn0_db, rng):
        energy, own = self.levels
        deviation = np.float32(np.sqrt(max(energy / 10 ** (esn0_db / 10) - own, 0) * self.sps / 2))
        return self.samples + deviation * rng.standard_normal(2 * len(self.samples), np.float32).view(
            np.complex64
        )

    def aligned(self, symbols):
        """The soft values at the places of the clean symbols."""
        at = np.interp(self.clean.sample, symbols.sample, np.arange(len(symbols.soft)))
        return symbols.soft[np.rint(at).astype(int)]

    def errors(self, soft):
        return int(np.sum(((soft > 0) != (self.clean.soft > 0))[self.on]))

    def plain_receivers(self, samples):
        """Soft values by name. They are given the clean recording's carrier, index and timing."""
        sps, times = self.sps, np.arange(len(samples))
        index = np.median(self.clean.mod_index[self.on])
        samples = self.shifted(samples, np.median(self.clean.carrier[self.on]))

        def integrate(values):
            sums, starts = np.cumsum(values, dtype=complex), self.clean.sample - 0.5
            return np.interp(starts + sps, times, sums) - np.interp(starts, times, sums)

        upper, lower = (abs(integrate(self.shifted(samples, tone))) for tone in (index / 2, -index / 2))
        soft = {"matched filters": upper - lower}
        for margin in (0.2, 0.35, 0.5, 0.65):
            taps = signal.firwin(int(6 * sps) | 1, min(index / 2 + margin, 0.49 * sps), fs=sps)
            filtered = signal.oaconvolve(samples, taps, "same")
            turns = np.pad(np.angle(filtered[1:] * filtered[:-1].conj()), 1)
            turns = integrate((turns[1:] + turns[:-1]) / 2).real
            soft[f"discriminator {margin}"] = np.clip(turns, -np.pi * index, np.pi * index)
        return soft


def sonde_model(folder):
    """Trained on the checked frames of the first half of the recording. The second half is for testing."""
    half = Recording(folder, "dfm_sonde", (0, 5000))
    frames = [half.clean.soft[at - 32 : at + 528] > 0 for at, _ in half.deframe(half.clean.soft)]
    return dt.gfsk.fit_model(half.samples, half.sps, frames, **half.options)


def _half_point(levels, shares):
    above = np.flatnonzero(np.array(shares) >= 0.5)
    if not len(above):
        return f"over {levels[-1]}"
    pair = slice(max(above[0] - 1, 0), above[0] + 1)
    return f"{np.interp(0.5, shares[pair], levels[pair]):.1f}"


def _report(folder, name, trials):
    _, symbols, levels = RECORDINGS[name]
    recording, rng, shares = Recording(folder, name, symbols), np.random.default_rng(0), {}
    sent = recording.frames(recording.clean.soft)
    model, repeats = sonde_model(folder) if name == "dfm_sonde" else None, -(-trials // len(sent))
    for step, level in enumerate(levels):
        for _ in range(repeats):
            samples = recording.noisy(level, rng)
            soft = {"ours": recording.track(samples).soft, **recording.plain_receivers(samples)}
            if model:
                soft["ours with a model"] = recording.track(samples, model).soft
            for receiver, values in soft.items():
                share = shares.setdefault(receiver, np.zeros(len(levels)))
                if share[:step].max(initial=0) < 0.5:
                    share[step] += (
                        sum(frame in sent for frame in recording.frames(values)) / len(sent) / repeats
                    )
    print(name, {receiver: _half_point(levels, share) for receiver, share in shares.items()}, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The Es/N0 in dB at which half of the frames pass.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--frames", type=int, default=40, help="at each level (default: 40)")
    parser.add_argument("--only", nargs="+", choices=RECORDINGS, default=RECORDINGS)
    arguments = parser.parse_args()
    for each in arguments.only:
        _report(arguments.folder, each, arguments.frames)
