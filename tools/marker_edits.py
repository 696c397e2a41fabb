# SPDX-License-Identifier: GPL-3.0-or-later
"""Marker detectors on recorded errors: networks train on one half, and all are tested on the other.

The file has a read on each line: 0 for a match, 1 to 3 for a substitution, d for a deletion and i for an
insertion. One bit is sent on each symbol, and the substitutions 1 and 3 invert it.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio.deeptrellis import marker
from gnuradio.deeptrellis.marker.layout import Layout
from gnuradio.deeptrellis.marker.training.frames import Frames

CODE, LAYOUT = "seeded-273-191", Layout(273)


def through(reads: Sequence[str], words: np.ndarray, rng: np.random.Generator) -> Frames:
    """Each word meets reads drawn at random and joined, from a random place, so position tells nothing."""
    received = []
    for sent in LAYOUT.insert(words):
        text = reads[rng.integers(len(reads))]
        text = text[rng.integers(len(text)) :]
        while len(text) - text.count("i") < len(sent):
            text += reads[rng.integers(len(reads))]
        edits = np.frombuffer(text.encode(), "S1")
        edits = edits[: np.flatnonzero(edits != b"i")[len(sent) - 1] + 1]
        bits = rng.integers(0, 2, len(edits))
        bits[edits != b"i"] = sent
        bits ^= np.isin(edits, [b"1", b"3"])
        received.append((1 - 2 * bits[edits != b"d"]).astype(np.float32))
    return Frames(LAYOUT, words, received)


def trained(reads: Sequence[str], steps: int, rng: np.random.Generator) -> dict[str, bytes]:
    from gnuradio.deeptrellis.marker.training.models import train_fbgru, train_fbnet

    frames = through(reads, rng.integers(0, 2, (10_000, LAYOUT.data_bits), dtype=np.uint8), rng)
    return {
        "FBNet, trained": train_fbnet(frames.take(np.arange(400)), passes=20, start="fbnet").data,
        "FBGRU, trained": train_fbgru(frames, steps=steps, start="fbgru").data,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("edits", type=Path)
    parser.add_argument("--frames", type=int, default=3000, help="to test on")
    parser.add_argument("--steps", type=int, default=600, help="of FBGRU's training; 0 trains nothing")
    arguments = parser.parse_args()
    reads, rng = arguments.edits.read_text().split(), np.random.default_rng(0)
    if len(reads) < 2 or any(read.strip("0123di") or not read.strip("i") for read in reads):
        parser.error(f"{arguments.edits} must hold two or more reads, made of 0 to 3, d and i")

    code, codec, ldpc = marker.Code(LAYOUT.data_bits), marker.Codec(CODE), marker.Ldpc(CODE)
    messages = rng.integers(0, 2, (arguments.frames, ldpc.message_bits))
    test = through(reads[len(reads) // 2 :], ldpc.encode(messages), rng)
    models: dict[str, Any] = {"FBNet, shipped": "fbnet", "FBGRU, shipped": "fbgru"}
    if arguments.steps:
        models |= trained(reads[: len(reads) // 2], arguments.steps, rng)
    detectors: dict[str, Any] = {"Forward-backward, blind": code.estimate(test.received[:200])}
    detectors |= {name: {"model": model} for name, model in models.items()}

    print(f"{'':24}  BER before LDPC  FER, one pass  FER, 8 rounds")
    for name, options in detectors.items():
        soft = code.detect(test.received, **options)
        decoded = [ldpc.decode(soft)[0]]
        if not name.startswith("FBGRU"):
            decoded.append(codec.decode(test.received, **options)[0])
        rates = [np.mean((soft > 0) != test.bits), *((each != messages).any(1).mean() for each in decoded)]
        print(f"{name:24}  " + "".join(f"{rate:15.4f}" for rate in rates), flush=True)


if __name__ == "__main__":
    main()
