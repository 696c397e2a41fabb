"""A user's program, written for release 80eb736 and never edited. It uses what that release added."""

import dataclasses
from pathlib import Path

import numpy as np
import pmt
from flowgraphs import pass_messages, stored
from gnuradio import blocks, digital, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import ble, gfsk, learn, polar, tailbiting

HERE = Path(__file__).parent
MODELS = HERE / "models"
SYNC_WORD = "0xAAAA2DD4"


def noisy(bits, sigma):
    return (2.0 * bits - 1 + sigma * np.random.RandomState(1).randn(*bits.shape)).astype(np.float32)


def random_bits(*shape):
    return np.random.RandomState(0).randint(0, 2, shape).astype(np.uint8)


def recording(name):
    return (np.fromfile(HERE / name, np.int8) / 128).astype(np.float32).view(np.complex64)


def keys(record):
    if dataclasses.is_dataclass(record):
        return dict.fromkeys(field.name for field in dataclasses.fields(record))
    return dict.fromkeys(getattr(record, "_fields", record))


def through(block, source, sink, port=None):
    """The sink, and the metadata of each message on the port."""
    graph, messages = gr.top_block(), blocks.message_debug()
    graph.connect(source, block, *[sink] if sink else [])
    if port:
        graph.msg_connect(block, port, messages, "store")
    graph.run()
    return sink, [pmt.to_python(pmt.car(message)) for message in stored(messages)]


def likelihoods():
    samples, found = np.linspace(-2, 2, 5), {}
    for name in ("predictor", "window"):
        found[name] = dt.Likelihood(MODELS / f"{name}.onnx").costs(samples)
    found["predictor to train on"] = learn.LikelihoodModel.load(MODELS / "predictor.onnx").costs(samples)
    return found


def frames():
    samples, preamble = recording("frames.cs8"), np.fromfile(HERE / "preamble.u8", np.uint8)
    first, second = dt.FrameDetector(preamble, "qpsk", 2, 300).detect(samples)
    learned = dt.FrameDetector(payload_symbols=300, model=MODELS / "receiver.onnx").detect(samples)
    block = dt.frame_detector(preamble, "qpsk", 2, 300)
    sink, metadata = through(block, blocks.vector_source_c(samples), blocks.vector_sink_b(), "frames")
    return {
        "symbols": second.symbols[:40],
        "measurements": keys(first.measurements()),
        "by the model": [{"costs": frame.costs, "symbols": frame.symbols[:40]} for frame in learned],
        "block": {"symbols": sink.data()[:40], "count": len(sink.data()), "frames": keys(metadata[0])},
    }


def fsk():
    samples, model = recording("fsk.cs8"), MODELS / "gfsk.onnx"
    (burst,) = gfsk.bursts(samples, 4, SYNC_WORD, 64, mod_index=1)
    (learned,) = gfsk.bursts(samples, 4, SYNC_WORD, 64, model=model)
    demodulator = dt.gfsk_demod(4, model=model)
    sink, _ = through(demodulator, blocks.vector_source_c(samples), blocks.vector_sink_f())
    lock = next(tag for tag in sink.tags() if str(tag.key) == "lock")
    block = dt.gfsk_burst_demod(4, SYNC_WORD, 64, mod_index=1)
    _, (metadata,) = through(block, blocks.vector_source_c(samples), None, "out")
    return {
        "bits": 1 * (burst.soft > 0),
        "by the model": 1 * (learned.soft > 0),
        "model": {"mod_index": gfsk.Model.load(model).mod_index, "priors": gfsk.Model.load(model).priors},
        "track": keys(gfsk.track(samples, 4, mod_index=1)),
        "lock": keys(pmt.to_python(lock.value)),
        "block": keys(metadata),
    }


def searches():
    fsm, samples = dt.Trellis.isi([-1, 1], 2).to_fsm(), noisy(random_bits(16), 0.5)
    block = dt.viterbi_combined_fs(fsm, 16, -1, -1, 1, [-1.5, -0.5, 0.5, 1.5], digital.TRELLIS_EUCLIDEAN)
    filler = dt.depuncture_ff("1101", 1)
    return {
        "combined": through(block, blocks.vector_source_f(samples), blocks.vector_sink_s())[0].data(),
        "filled": through(filler, blocks.vector_source_f(samples[:6]), blocks.vector_sink_f())[0].data(),
    }


def tailbiting_codes():
    code = tailbiting.Code(24, crc_mask=0xFFFF, sent_bits=160)
    decoder = tailbiting.Decoder(24, "list", crc_masks=[0, 0xFFFF], sent_bits=160)
    report = decoder.report(2 * noisy(code.encode(random_bits(2, 24)), 0.7))
    return {"bits": report.bits, "crc_ok": report.crc_ok, "crc_mask": report.crc_mask}


def polar_codes():
    code = polar.NrCode(40, 216, "pdcch", rnti=0x1234)
    soft = 4 * noisy(code.encode(random_bits(40)), 0.5)
    bits, crc_ok, list_rank = code.decode_soft(soft, list_size=8)
    message = pmt.cons(pmt.make_dict(), pmt.init_f32vector(len(soft), soft.tolist()))
    (passed,) = pass_messages(dt.polar_pdu_decoder(code, list_size=8), [message], ["ok"])["ok"]
    return {
        "list": {"bits": bits, "crc_ok": crc_ok, "list_rank": list_rank},
        "by the model": code.decode(soft, model=MODELS / "polar_nr.onnx"),
        "block": keys(pmt.to_python(pmt.car(passed))),
    }


def bluetooth():
    model = str(HERE / "store/ble/000001.onnx")
    packets = ble.receive(recording("air.cs8"), 4e6, channel=37, detector="learned", model=model)
    receiver = dt.ble_receiver(4e6, channel=37, phys="1M", threads=1, detector="model", find_links=True)
    receiver.set_channel(38)
    return {
        "packets": [keys(packet) | {"pdu": packet["pdu"], "detector": packet["detector"]} for packet in packets],
        "stats": keys(receiver.stats()),
        "shedding": receiver.shedding(),
    }


PARTS = [likelihoods, frames, fsk, searches, tailbiting_codes, polar_codes, bluetooth]
