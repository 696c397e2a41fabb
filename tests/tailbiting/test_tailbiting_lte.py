# SPDX-License-Identifier: GPL-3.0-or-later
"""Rate matching, several CRC masks, and the example that decodes LTE's broadcast channel."""

import json
import runpy
import sys
from collections import Counter

import numpy as np
import pmt
import pytest
from flowgraphs import EXAMPLES, pass_messages
from gnuradio import deeptrellis as dt
from gnuradio import fec
from gnuradio.deeptrellis.tailbiting import Code, Decoder
from gnuradio.deeptrellis.tailbiting.channel import draw_frames
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from trellis_reference import as_pdu, through

PORT_MASKS = [0, 0xFFFF, 0x5555]
EXAMPLE = runpy.run_path(str(EXAMPLES / "lte_mib.py"))


@given(st.integers(1, 100), st.integers(0, 2000))
def test_rate_matching_follows_the_standards_tables(message_bits, spare):
    """3GPP TS 36.212, section 5.1.4.2, with -1 for its null bits."""
    plain, code = Code(message_bits), Code(message_bits, sent_bits=message_bits + 16 + spare)
    message = np.random.default_rng(spare).integers(2, size=message_bits)
    columns = [int(f"{column:05b}"[::-1], 2) ^ 1 for column in range(32)]
    streams = plain.encode(message).astype(int).reshape(-1, 3).T
    tables = [np.r_[[-1] * (-len(bits) % 32), bits].reshape(-1, 32)[:, columns] for bits in streams]
    ring = np.concatenate([table.T.ravel() for table in tables])
    assert np.array_equal(code.encode(message), np.resize(ring[ring >= 0], code.sent_bits))


@pytest.mark.parametrize(("sent_bits", "snr_db"), [(72, 1.9), (120, -1), (480, -7)])
def test_repeated_bits_add_up_and_punctured_ones_are_erased(sent_bits, snr_db):
    decoder = Decoder(24, sent_bits=sent_bits)
    frames = draw_frames(decoder.code, np.random.default_rng(0), 3000, snr_db)
    frames.soft[0], frames.soft[1, ::50] = np.nan, np.nan
    bits, passed = decoder.decode(frames.soft)
    assert not passed[0] and (bits != frames.words).any(1).mean() < 0.04
    deployed = fec.extended_decoder(decoder.fec_decoder(), None)
    assert np.array_equal(through(deployed, frames.soft[:20]), bits[:20, :24].ravel())
    encoder = fec.extended_encoder(decoder.code.fec_encoder(), None, "11")
    assert np.array_equal(through(encoder, bits[:20, :24]), decoder.code.encode(bits[:20, :24]).ravel())


@pytest.mark.parametrize("method", ["cva", "wava", "lcva", "ml", "list", "wcva", "wcvae"])
def test_every_method_returns_the_matching_mask(method):
    rng, masks = np.random.default_rng(0), [*PORT_MASKS, 0x1234]
    soft = np.concatenate([draw_frames(Code(24, crc_mask=mask), rng, 5, 6).soft for mask in masks])
    report = Decoder(24, method, crc_masks=PORT_MASKS).report(soft)
    assert report.crc_mask.tolist() == np.repeat([*PORT_MASKS, -1], 5).tolist()
    assert np.array_equal(report.crc_ok, report.crc_mask >= 0)


def test_one_search_finds_the_first_word_of_any_masks_search():
    soft, masks = np.random.default_rng(0).normal(size=(200, 63)), [3, 77, 200]
    options = {"crc_bits": 8, "crc_poly": 0x9B, "list_size": 32}
    reports = [Decoder(13, crc_mask=mask, **options).report(soft) for mask in masks]
    ranks = np.array([np.where(report.crc_ok, report.candidates, 99) for report in reports])
    found = Decoder(13, crc_masks=masks, **options).report(soft)
    assert np.array_equal(found.crc_mask, np.where(ranks.min(0) < 99, np.take(masks, ranks.argmin(0)), -1))


@pytest.mark.parametrize(("method", "least"), [("list", 0.75), ("cva", 0.6), ("wcvae", 0.3)])
def test_false_accepts_count_every_mask(method, least):
    decoder = Decoder(13, method, crc_masks=range(1, 65536, 64 if method == "cva" else 512))
    passed = decoder.decode(np.random.default_rng(0).normal(0, 2, (4000, 87)))[1].mean()
    assert least < passed / decoder.false_accept_rate < 1.3


def test_the_block_names_the_mask_and_takes_new_ones():
    block = dt.tailbiting_decoder(Decoder(24, sent_bits=480, crc_masks=[1]))
    block.set_crc_masks(PORT_MASKS)
    frames = [
        2 * Code(24, sent_bits=480, crc_mask=mask).encode([1] * 24).astype("f4") - 1 for mask in (1, 0x5555)
    ]
    found = pass_messages(block, map(as_pdu, frames), ["ok", "fail"])
    assert [pmt.to_python(pmt.car(message))["crc_mask"] for message in found["ok"]] == [0x5555]
    assert len(found["fail"]) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Code(24, sent_bits=39), "sent_bits must be 40"),
        (lambda: Decoder(24, crc_masks=[]), "1 to 65,536 masks"),
        (lambda: Decoder(24, crc_masks=5), "a list of masks"),
        (lambda: Decoder(24, crc_masks=[1 << 16]), "0 to 65535"),
        (lambda: Decoder(24, crc_mask=1, crc_masks=[2]), "not both"),
        (lambda: Decoder(Code(24), sent_bits=480), "beside a Code"),
        (lambda: Decoder(24, sent_bits=480).decode(np.ones(120)), "480 soft bits"),
    ],
)
def test_bad_arguments_name_the_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.fixture
def lte_mib(monkeypatch, capsys):
    def run(path, megahertz, *flags):
        monkeypatch.setattr(sys, "argv", ["lte_mib.py", str(path), "--freq", f"{megahertz}e6", *flags])
        EXAMPLE["main"]()
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return run


def tally(lines):
    """Frames of each cell, by its ports, its resource blocks and the number of the first frame."""
    return Counter(
        (
            line["cell_id"],
            line["ports"],
            line["resource_blocks"],
            (line["sfn"] - line["sample"] // 19200) % 1024,
        )
        for line in lines
    )


def write_cu8(path, samples):
    scaled = (samples * 25 / samples.std()).astype(np.complex64).view(np.float32)
    np.clip(np.rint(scaled + 127.5), 0, 255).astype(np.uint8).tofile(path)
    return path


def test_real_fdd_cell_with_the_carrier_150_khz_off(shared_data, lte_mib, tmp_path):
    samples = (np.fromfile(shared_data / "lte/f806.cu8", np.uint8) - 127.5).view(complex)
    shifted = samples * np.exp(-2j * np.pi * 100e3 / 1.92e6 * np.arange(len(samples)))
    assert tally(lte_mib(write_cu8(tmp_path / "shifted.cu8", shifted), 806)) == {(300, 2, 50, 863): 8}


def test_real_tdd_cells(shared_data, lte_mib):
    lines = lte_mib(shared_data / "lte/f2645.cu8", 2645)
    assert tally(lines) == {(cell_id, 2, 100, 366): 30 for cell_id in (21, 22, 23)}
    # The weak cells' frames that decode alone: 25 with a list of 8.
    assert sum(line["cell_id"] != 22 and line["frames_combined"] == 1 for line in lines) >= 23


def transmit(cell_id, ports, tdd, symbols, first_sfn, frames, rng):
    """The synchronisation signals, pilots and PBCH of TS 36.211, each port through an echo of its own."""
    gold, shift = EXAMPLE["gold"], cell_id % 6
    grid = np.zeros((4, frames, 20, symbols, 72), complex)
    for slot, port in np.ndindex(20, ports):
        for symbol in [0, symbols - 3] if port < 2 else [1]:
            v = [3 * (symbol > 0), 3 * (symbol == 0), 3 * (slot % 2), 3 + 3 * (slot % 2)][port]
            seed = 2**10 * (7 * (slot + 1) + symbol + 1) * (2 * cell_id + 1) + 2 * cell_id + (symbols == 7)
            signs = gold(seed, 440)[2 * (110 - 6) : 2 * (110 + 6)]
            grid[port, :, slot, symbol, (v + shift) % 6 :: 6] = signs[0::2] + 1j * signs[1::2]
    for half in 0, 1:
        primary, secondary = [(2, 2), (1, -1)] if tdd else [(0, -1), (0, -2)]
        grid[0, :, 10 * half + primary[0], primary[1], 5:67] = 1.4 * EXAMPLE["pss"](cell_id % 3)
        grid[0, :, 10 * half + secondary[0], secondary[1], 5:67] = (
            1.4 * EXAMPLE["sss"](cell_id % 3)[cell_id // 3, half]
        )

    code = Code(24, sent_bits=1920 if symbols == 7 else 1728, crc_mask=PORT_MASKS[ports // 2])
    free = [
        (at, k) for at in range(4) for k in range(72) if at == 2 or (at, symbols) == (3, 7) or (k - shift) % 3
    ]
    for frame in range(frames):
        sfn = (first_sfn + frame) % 1024
        mib = [int(bit) for bit in f"010001{sfn // 4:08b}1010000000"]
        signs = ((1 - 2.0 * code.encode(mib)) * gold(cell_id, code.sent_bits)).reshape(4, -1)[sfn % 4]
        data = signs[0::2] + 1j * signs[1::2]
        partner = (data.reshape(-1, 2)[:, ::-1].conj() * [-1, 1]).ravel()
        for index, (at, k) in enumerate(free):
            first, second = [(0, 2), (1, 3)][index // 2 % 2] if ports == 4 else (0, 1)
            grid[first, frame, 1, at, k], grid[second, frame, 1, at, k] = (
                data[index],
                partner[index] * (ports > 1),
            )

    bins = np.zeros((*grid.shape[:-1], 128), complex)
    bins[..., np.r_[-36:0, 1:37]] = grid
    waves = np.fft.ifft(bins)
    prefixes = [10] + [9] * 6 if symbols == 7 else [32] * 6
    slots = np.concatenate([waves[..., at, np.r_[-size:128]] for at, size in enumerate(prefixes)], axis=-1)
    taps = np.exp(2j * np.pi * rng.random((4, 3))) * [1, 0, 0.5]
    return sum(signal.lfilter(taps[port], 1, slots[port].ravel()) for port in range(4))


def test_other_kinds_of_cell_with_a_fast_crystal(lte_mib, tmp_path):
    rng = np.random.default_rng(0)
    cells = [(503, 4, False, 7, 1021), (0, 1, True, 6, 2), (247, 4, False, 6, 500)]
    air = sum(np.roll(transmit(*cell, 6, rng), 3000 * place + 100) for place, cell in enumerate(cells))
    air = signal.resample(air, round(len(air) * (1 + 190e-6)))
    air *= np.exp(-2j * np.pi * 190e-6 * 750e6 / 1.92e6 * np.arange(len(air)))
    air += rng.normal(0, 0.07, (len(air), 2)) @ [1, 1j]
    found = tally(lte_mib(write_cu8(tmp_path / "cells.cu8", air), 750))
    assert found == {(cell_id, ports, 25, sfn): 6 for cell_id, ports, _, _, sfn in cells}


@pytest.mark.parametrize("level", [0, 256])
def test_noise_and_silence_give_no_cell(lte_mib, tmp_path, level):
    np.random.default_rng(0).integers(0, level + (level == 0), 120_001, np.uint8).tofile(
        tmp_path / "noise.cu8"
    )
    assert lte_mib(tmp_path / "noise.cu8", 806) == []
