# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from flowgraphs import pass_messages, run_until
from gnuradio import blocks, digital, fec, gr, pdu
from gnuradio import deeptrellis as dt
from trellis_reference import as_pdu, run_block, tag, tags_of, through

MODES = [fec.CC_STREAMING, fec.CC_TERMINATED, fec.CC_TRUNCATED, fec.CC_TAILBITING]
CODES = [
    (3, [5, 7]),
    (4, [15, 13, 11]),
    (5, [25, -23]),
    (6, [43, 61, 47, 39]),
    (7, [109, 79]),
    (7, [109, 79, 87]),
    (7, [110, 79]),
    (8, [229, 159]),
    (9, [285, 431]),
    (9, [351, 315, 413, 467]),
]
NASA = dt.Trellis.convolutional([0o133, 0o171])


def streaming(decoder):
    return fec.extended_decoder(decoder, None)


def stock_encoded(bits, frame, k, polys, mode, start=0, padded=False):
    encoder = fec.cc_encoder_make(frame, k, len(polys), polys, start, mode, padded)
    return 2 * through(fec.encoder(encoder, 1, 1), bits).astype(np.float32) - 1


def random_bits(count, seed=0):
    return np.random.default_rng(seed).integers(2, size=count, dtype=np.uint8)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("k", "polys"), CODES)
def test_corrects_the_stock_encoders_errors(k, polys, mode):
    bits = random_bits(4 * 300)
    soft = stock_encoded(bits, 300, k, polys, mode, start=1)
    soft[11::50] *= -1
    decoder = dt.cc_decoder.make(300, k, len(polys), polys, 1, 1, mode, False)
    found = through(streaming(decoder), soft)
    assert len(found) == (900 if mode == fec.CC_STREAMING else 1200)
    assert (found == bits[: len(found)]).all()


@pytest.mark.parametrize(("k", "polys"), [code for code in CODES if code[0] > 4])
def test_every_target_at_full_level(k, polys, simd_target):
    bits = random_bits(1100)
    soft = stock_encoded(bits, 1100, k, polys, fec.CC_TERMINATED)
    soft[5::41] *= -1
    decoder = dt.cc_decoder.make(1100, k, len(polys), polys, 0, 0, fec.CC_TERMINATED)
    assert (through(streaming(decoder), soft) == bits).all()


@pytest.mark.parametrize(("k", "polys"), [code for code in CODES if code[0] > 4])
def test_every_target_in_noise_is_as_good_as_floating_point(k, polys, simd_target):
    rng, bits = np.random.default_rng(k), random_bits(6000)
    soft = stock_encoded(bits, 6000, k, polys, fec.CC_TRUNCATED)
    soft += rng.normal(0, 0.65 * len(polys) ** 0.5, len(soft))
    code = dt.Trellis.convolutional(
        [np.sign(p) * int(f"{abs(p):0{k}b}"[::-1], 2) for p in polys], constraint_length=k
    )
    exact = dt.viterbi(code, dt.bit_costs(soft, len(polys)), 0)
    found = through(streaming(dt.cc_decoder.make(6000, k, len(polys), polys, 0, -1, fec.CC_TRUNCATED)), soft)
    errors = np.sum(exact != bits)
    assert errors > 30 and np.sum(found != bits) < 1.3 * errors + 10


@pytest.mark.parametrize(("k", "polys"), [*(code for code in CODES if code[0] > 4), (7, [65, 119])])
def test_every_target_finds_a_best_path_where_rounding_is_exact(k, polys, simd_target):
    """Halves and tracebacks start from guesses. In noise alone they merge late, and in the last code,
    which is catastrophic, they may never."""
    rng, steps, rate = np.random.default_rng(k), 2500, len(polys)
    textbook = [np.sign(p) * int(f"{abs(p):0{k}b}"[::-1], 2) for p in polys]
    code = dt.Trellis.convolutional(textbook, constraint_length=k)
    noise = rng.choice(np.float32([-1, 1]), (2, steps * rate))
    soft = np.r_[noise, [stock_encoded(random_bits(steps), steps, k, polys, fec.CC_TRUNCATED)]]
    found = through(dt.cc_decoder_fb(steps, k, rate, polys, 0, -1, fec.CC_TRUNCATED), soft).reshape(3, steps)
    for frame, bits in zip(soft, found, strict=True):
        costs = dt.bit_costs(frame, rate)
        ours, best = (
            costs[range(steps), code.encode(path)].sum() for path in (bits, dt.viterbi(code, costs, 0))
        )
        assert ours == best


@pytest.mark.parametrize(("mode", "padded"), [(mode, False) for mode in MODES] + [(fec.CC_TERMINATED, True)])
@pytest.mark.parametrize("chunk", [None, 333])
def test_the_block_decodes_as_the_deployment_does_and_holds_nothing_back(mode, padded, chunk):
    bits = random_bits(20 * 200)
    soft = stock_encoded(bits, 200, 7, [109, 79], mode, padded=padded)
    soft[:-500] += np.random.default_rng(0).normal(0, 0.9, len(soft) - 500)
    arguments = 200, 7, 2, [109, 79], 0, 0, mode, padded
    marks = [tag(7 * len(soft) // 20, "frame", 7)]
    sink = run_block(dt.cc_decoder_fb(*arguments), soft, chunk=chunk, tags=marks)
    deployed = through(streaming(dt.cc_decoder.make(*arguments)), soft)
    assert sink.data() == [*deployed, *bits[len(deployed) :]] and sink.data() != bits.tolist()
    assert tags_of(sink) == [(7 * 200, "frame", 7)]


def test_a_lone_frame_passes_the_block_at_once():
    bits, graph, sink = random_bits(40), gr.top_block(), blocks.vector_sink_b()
    source = pdu.pdu_to_tagged_stream(gr.types.float_t, "packet_len")
    graph.connect(source, dt.cc_decoder_fb(40, 7, 2, [109, 79], 0, 0, fec.CC_TERMINATED), sink)
    soft = stock_encoded(bits, 40, 7, [109, 79], fec.CC_TERMINATED)
    source.to_basic_block()._post(pmt.intern("pdus"), as_pdu(soft))
    run_until(graph, lambda: sink.data() == bits.tolist())


@pytest.mark.parametrize("scale", [1e-6, 1, 1e5])
def test_a_noisy_stream_in_short_frames_is_as_good_as_one_floating_point_search(scale):
    rng, bits = np.random.default_rng(3), random_bits(100_000)
    soft = (NASA.points[NASA.encode(bits)].ravel() + rng.normal(0, 0.8, 2 * len(bits))).astype(np.float32)
    found = through(streaming(dt.cc_decoder.make(200, 7, 2, [109, 79])), soft * np.float32(scale))
    exact = dt.viterbi(NASA, dt.bit_costs(soft, 2))[: len(found)]
    errors, exact_errors = (np.sum(guess != bits[: len(found)]) for guess in (found, exact))
    # 0.1 dB is about 25 % more errors here.
    assert 300 < errors < 1.08 * exact_errors


def test_erasures_certain_bits_and_silence(simd_target):
    bits = random_bits(2000)
    soft = stock_encoded(bits, 1000, 7, [109, 79], fec.CC_TERMINATED)
    soft[3::7] = np.nan
    soft[[10, 500]] *= np.inf
    soft[2500] *= 1e7
    decoder = dt.cc_decoder.make(1000, 7, 2, [109, 79], 0, 0, fec.CC_TERMINATED)
    assert (through(streaming(decoder), np.r_[np.zeros(2012, np.float32), soft])[1000:] == bits).all()


@pytest.mark.parametrize(
    ("mode", "padded"), [(mode, False) for mode in MODES[1:]] + [(fec.CC_TERMINATED, True)]
)
@pytest.mark.parametrize("polys", [[109, 79], [109, 79, 87]])
def test_packet_deployments_take_any_length(mode, padded, polys):
    packets = [random_bits(size, size) for size in (40, 800, 8)]
    soft = [stock_encoded(bits, len(bits), 7, polys, mode, padded=padded) for bits in packets]

    def decoder():
        return dt.cc_decoder.make(1000, 7, len(polys), polys, 0, 0, mode, padded)

    found = pass_messages(fec.async_decoder(decoder(), False, False), map(as_pdu, soft), ["out"])["out"]
    assert [pmt.u8vector_elements(pmt.cdr(message)) for message in found] == [list(bits) for bits in packets]
    offsets = np.cumsum([0, *map(len, soft)]).tolist()
    tags = [tag(at, "length", len(packet)) for at, packet in zip(offsets, soft, strict=False)]
    sink = run_block(
        fec.extended_tagged_decoder(decoder(), lentagname="length"), np.concatenate(soft), tags=tags
    )
    assert sink.data() == np.concatenate(packets).tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((100, 10, 2, [5, 7]), "k must be 3 to 9"),
        ((100, 3, 5, [5] * 5), "rate must be 2 to 4"),
        ((100, 3, 3, [5, 7]), "needs as many polynomials"),
        ((100, 3, 2, [5, 9]), "polynomial 9"),
        ((0, 3, 2, [5, 7]), "frame_size must be"),
        ((100, 3, 2, [5, 7], 4), "start_state must be 0 to 3"),
        ((4, 7, 2, [109, 79], 0, 0, fec.CC_TAILBITING), "4 bits is shorter than the code's memory of 6"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    for make in dt.cc_decoder.make, dt.cc_decoder_fb:
        with pytest.raises(ValueError, match=message):
            make(*arguments)


@pytest.mark.parametrize("pattern", ["1101", "110110", "11011001100110"])
def test_punctured_stream_from_the_stock_encoder(pattern):
    frame, bits = 210, random_bits(21 * 210)
    encoder = fec.extended_encoder(fec.cc_encoder_make(frame, 7, 2, [109, 79]), None, pattern)
    soft = 2 * through(encoder, bits).astype(np.float32) - 1
    soft[50::200] *= -1
    chain = [dt.depuncture_ff(pattern), streaming(dt.cc_decoder.make(frame, 7, 2, [109, 79]))]
    assert through(chain, soft, chunk=333).tolist() == bits[:-frame].tolist()


def test_punctured_packets_keep_their_tags():
    packets = [random_bits(size, size) for size in (42, 300, 12)]
    offsets = np.cumsum([0, *map(len, packets)]).tolist()
    tags = [tag(at, "length", len(packet)) for at, packet in zip(offsets, packets, strict=False)]
    code = 1000, 7, 2, [109, 79], 0
    chain = [
        fec.extended_tagged_encoder(fec.cc_encoder_make(*code, fec.CC_TERMINATED), "110110", "length"),
        digital.chunks_to_symbols_bf([-1, 1]),
        dt.depuncture_ff("110110"),
        fec.extended_tagged_decoder(dt.cc_decoder.make(*code, 0, fec.CC_TERMINATED), lentagname="length"),
    ]
    assert run_block(chain, np.concatenate(packets), tags=tags).data() == np.concatenate(packets).tolist()


@pytest.mark.parametrize("delay", [0, 1, 3, 7])
def test_depuncturing_undoes_the_stock_block_at_any_delay(delay):
    values = np.arange(1, 101, dtype=np.float32)
    found = through(
        [fec.puncture_ff(5, 0b10110, delay), dt.depuncture_ff("10110", delay)], values, dtype=float
    )
    assert np.count_nonzero(found) == 60 and ((found == values) | (found == 0)).all()


@pytest.mark.parametrize("arguments", [("",), ("00",), ("1 1",), (0b1101,), ("10", -1), ("1" * 5000,)])
def test_bad_puncture_patterns_are_refused(arguments):
    with pytest.raises(ValueError, match=r"puncpat|delay"):
        dt.depuncture_ff(*arguments)
