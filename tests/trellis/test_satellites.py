# SPDX-License-Identifier: GPL-3.0-or-later
"""cc_decoder on two satellites' soft symbols, set up as gr-satellites sets up the stock decoder."""

import json

import numpy as np
import pytest
from gnuradio import deeptrellis as dt
from gnuradio import digital, fec
from trellis_reference import through

POLYNOMIALS = {"CCSDS": [79, -109], "NASA-DSN": [-109, 79]}
SYNC_WORD = np.unpackbits(np.array([0x1A, 0xCF, 0xFC, 0x1D], np.uint8))
PARITY_BYTES = 32
# Seven of BY70-1's sync words lead to none of the expected frames.
SYNC_WORDS = {"by701_9600": 27, "trisat_9766": 5}
# The deviation of added noise, and the fewest frames in three tries. With 0.5 dB more, 28 and 0 are left.
IN_NOISE = {"by701_9600": (0.75, 36), "trisat_9766": (0.75, 10)}


def randomiser(size):
    """CCSDS 131.0-B's pseudo-random sequence."""
    register = digital.lfsr(0xA9, 0xFF, 7)
    return np.array([register.next_bit() for _ in range(8 * size)], np.uint8)


def decoded(module, soft, transmitter):
    polys = POLYNOMIALS[transmitter.get("convolutional", "CCSDS")]
    decoder = module.cc_decoder.make(80, 7, 2, polys, 0, -1, fec.CC_STREAMING, False)
    bits = through(fec.extended_decoder(decoder, None), soft.astype(np.float32))
    return bits ^ np.roll(bits, 1) if transmitter.get("precoding") else bits


def words(module, soft, transmitter):
    """The Reed-Solomon word after each sync word, in either pairing of the symbols and either polarity."""
    size, found = transmitter["frame size"] + PARITY_BYTES, []
    sequence = randomiser(size)
    for phase in 0, 1:
        bits = decoded(module, np.r_[soft[phase:], np.zeros(400)], transmitter)
        match = np.correlate(2.0 * bits - 1, 2.0 * SYNC_WORD - 1)
        for at in np.flatnonzero(abs(match[: -8 * size]) >= 24):
            found.append(np.packbits(bits[at + 32 :][: 8 * size] ^ sequence ^ (match[at] < 0)))
    return np.array(found).reshape(-1, size)


@pytest.fixture(scope="module", params=SYNC_WORDS)
def recording(request, shared_data):
    expected = json.loads((shared_data / "satellites/expected.json").read_text())[request.param]
    soft = np.load(shared_data / f"satellites/{request.param}.npy").astype(float)
    frames = np.array([list(bytes.fromhex(frame)) for frame in expected["frames"]])
    return request.param, soft / np.mean(abs(soft)), expected["transmitter"], frames


def wrong_bytes(found, sent):
    """Of the best match for each word that was sent."""
    return (found[:, None, : sent.shape[1]] != sent).sum(2).min(0, initial=sent.shape[1])


def test_every_frame_is_decoded_and_no_other(recording):
    name, soft, transmitter, frames = recording
    found = words(dt, soft, transmitter)
    assert len(found) == SYNC_WORDS[name]
    assert wrong_bytes(found, frames).sum() <= 2


def test_more_frames_than_the_stock_decoder_in_noise(recording):
    name, soft, transmitter, frames = recording
    clean = words(dt, soft, transmitter)
    sent = clean[(clean[:, None, : frames.shape[1]] != frames).sum(2).argmin(0)]
    deviation, least = IN_NOISE[name]
    noisy = soft + np.random.default_rng(0).normal(0, deviation, (3, len(soft)))
    # The Reed-Solomon code corrects half as many bytes as it adds.
    ours, stock = (
        sum(
            np.sum(wrong_bytes(words(module, each, transmitter), sent) <= PARITY_BYTES // 2) for each in noisy
        )
        for module in (dt, fec)
    )
    print(f"{name}: {ours} frames of {3 * len(sent)}, and {stock} with the stock decoder")
    assert ours >= least > stock
