# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from flowgraphs import build_example, run_until, stored
from fsk_air import PREAMBLE, as_bytes, modulate, noise, noisy, run_chain, spaced
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt

SYNC = np.unpackbits(np.frombuffer(bytes.fromhex("930b51de"), np.uint8))


def link(rng, lengths, esn0_db=20):
    messages = [rng.integers(0, 2, length) for length in lengths]
    carriers = rng.uniform(-0.25, 0.25, len(lengths))
    waves = [
        modulate([*PREAMBLE, *SYNC, *bits], 6, rng, index=1.1, carrier=carrier)
        for bits, carrier in zip(messages, carriers, strict=True)
    ]
    samples, starts = spaced(waves, 6, rng)
    return noisy(samples, 6, esn0_db, rng), messages, starts, carriers


def test_lock_tags_say_where_and_what():
    samples, _, starts, carriers = link(np.random.default_rng(0), [200, 1500, 100], 14)
    sink = run_chain(blocks.vector_source_c(samples), dt.gfsk_demod(6, mod_index=1), blocks.vector_sink_f())
    assert [str(tag.key) for tag in sink.tags()] == [
        "lock",
        "unlock",
        "lock",
        "lock_update",
        "unlock",
        "lock",
        "unlock",
    ]
    locks = [tag for tag in sink.tags() if str(tag.key) == "lock"]
    for tag, start, carrier in zip(locks, starts, carriers, strict=True):
        found = pmt.to_python(tag.value)
        assert found["sample"] == pytest.approx(start, abs=7)
        assert found["carrier"] == pytest.approx(carrier, abs=0.005)
        assert found["mod_index"] == pytest.approx(1.1, abs=0.03)
        assert found["snr_db"] == pytest.approx(14, abs=2)
        first = tag.offset + round((start - found["sample"]) / 6)
        assert as_bytes(sink.data()[first + 24 : first + 56]) == as_bytes(SYNC)


def test_stream_tags_land_on_their_symbols_whatever_the_clock():
    rng = np.random.default_rng(1)
    samples = noisy(modulate(rng.integers(0, 2, 5000), 8, rng, clock=0.008), 8, 15, rng)
    marked = [0, 1, 777, 2500, 4999]
    tags = [
        gr.python_to_tag([int((k + 0.5) * 8 / 1.008), pmt.intern("mark"), pmt.from_long(k), pmt.PMT_F])
        for k in marked
    ]
    sink = run_chain(
        blocks.vector_source_c(samples, False, 1, tags), dt.gfsk_demod(8), blocks.vector_sink_f()
    )
    passed = [(tag.offset, pmt.to_long(tag.value)) for tag in sink.tags() if str(tag.key) == "mark"]
    assert passed == [(k, k) for k in marked]


def test_each_burst_begins_after_its_sync_word_and_ends_with_its_signal():
    samples, messages, starts, carriers = link(np.random.default_rng(2), [40, 200, 333, 600, 64])
    found = dt.gfsk.bursts(samples, 6, "0x930B51DE", 400, mod_index=1)
    for burst, bits, start, carrier in zip(found, messages, starts, carriers, strict=True):
        assert as_bytes(burst.soft[: len(bits)]) == as_bytes(bits[:400])
        assert min(len(bits), 400) <= len(burst.soft) <= min(len(bits) + 16, 400) and len(burst.soft) % 8 == 0
        assert burst.sample == pytest.approx(start + 56 * 6, abs=0.5) and burst.sync_errors == 0
        assert burst.carrier == pytest.approx(carrier, abs=0.003) and burst.snr_db == pytest.approx(20, abs=2)


def test_weak_bursts_are_found_despite_wrong_sync_bits_and_noise_gives_none():
    rng = np.random.default_rng(3)
    found = dt.gfsk.bursts(link(rng, [300] * 40, 5)[0], 6, SYNC, 300, mod_index=1)
    assert 38 <= len(found) <= 40 and sum(burst.sync_errors > 0 for burst in found) > 10
    assert not dt.gfsk.bursts(noise(100_000, 6, 0, rng), 6, "0x2D", 300, mod_index=1)


def test_frames_in_a_continuous_signal_may_overlap():
    rng = np.random.default_rng(4)
    frames = rng.integers(0, 2, (10, 100))
    samples = modulate(np.concatenate([[*SYNC, *bits] for bits in frames]), 4, rng)
    found = dt.gfsk.bursts(noisy(samples, 4, 15, rng), 4, bytes.fromhex("930b51de"), 200)
    assert [as_bytes(burst.soft[:100]) for burst in found] == [as_bytes(bits) for bits in frames]


def test_the_burst_block_gives_what_the_function_does():
    samples = link(np.random.default_rng(5), [100, 300, 200])[0][:-150]
    graph, sink = gr.top_block(), blocks.message_debug()
    block = dt.gfsk_burst_demod(6, SYNC, 256, mod_index=1)
    graph.connect(blocks.vector_source_c(samples), block)
    graph.msg_connect(block, "out", sink, "store")
    graph.run()
    expected = dt.gfsk.bursts(samples, 6, SYNC, 256, mod_index=1)
    assert len(expected) == 3
    for message, burst in zip(stored(sink), expected, strict=True):
        assert np.array_equal(pmt.to_python(pmt.cdr(message)), burst.soft)
        assert pmt.to_python(pmt.car(message)) == {
            key: value for key, value in vars(burst).items() if key != "soft"
        }


@pytest.mark.parametrize(
    ("sync_word", "max_bits", "cause"),
    [
        ("2DD4", 8, "must be bits"),
        (0x2DD4, 8, "must be bits"),
        ("0101", 8, "8 to 256"),
        ("0x2DD4", 0, "max_bits"),
    ],
)
def test_bad_settings_are_named(sync_word, max_bits, cause):
    with pytest.raises(ValueError, match=cause):
        dt.gfsk_burst_demod(4, sync_word, max_bits)


def test_the_link_example_passes_the_stock_crc(tmp_path):
    graph, good, bad = (
        build_example("gfsk_burst_link", tmp_path),
        blocks.message_debug(),
        blocks.message_debug(),
    )
    graph.msg_connect(graph.crc_check, "ok", good, "store")
    graph.msg_connect(graph.crc_check, "fail", bad, "store")
    graph.text.set_period(16)
    run_until(graph, lambda: good.num_messages() >= 20)
    assert {bytes(pmt.u8vector_elements(pmt.cdr(pdu))) for pdu in stored(good)} == {
        b"Thirty-two bytes of plain text. "
    }
    assert bad.num_messages() <= good.num_messages() / 20
