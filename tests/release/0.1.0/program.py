"""A user's program, written for release 0.1.0 and never edited. It uses a stored model of each kind."""

from pathlib import Path

import numpy as np
import pmt
from flowgraphs import pass_messages
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import ble, learn, marker, polar, tailbiting

HERE = Path(__file__).parent
MODELS = HERE / "models"


def noisy(bits, sigma):
    return (2.0 * bits - 1 + sigma * np.random.RandomState(1).randn(*bits.shape)).astype(np.float32)


def random_bits(*shape):
    return np.random.RandomState(0).randint(0, 2, shape).astype(np.uint8)


def metadata(block, values, port="ok"):
    message = pmt.cons(pmt.make_dict(), pmt.init_f32vector(len(values), values.tolist()))
    return pmt.to_python(pmt.car(pass_messages(block, [message], [port])[port][0]))


def likelihoods():
    samples, found = np.linspace(-2, 2, 3), {}
    for name in ("mixture", "viterbinet"):
        found[name] = dt.Likelihood(MODELS / f"{name}.onnx").costs(samples)
        found[f"{name} to train on"] = learn.LikelihoodModel.load(MODELS / f"{name}.onnx").costs(samples)
    return found


def searches():
    trellis = dt.Trellis.isi([-1, 1], [1.0, 0.5])
    costs = dt.gaussian_costs(trellis, noisy(random_bits(8), 0.5), noise_var=0.25)
    return {
        "viterbi": dt.viterbi(trellis, costs),
        "bcjr": dt.bcjr(trellis, costs),
        "block": metadata(dt.viterbi_pdu(trellis), costs.ravel(), "out"),
    }


def tailbiting_codes():
    code = tailbiting.Code(13)
    decoder = tailbiting.Decoder(13, "wcvae", model=MODELS / "wcvae.onnx", crc_bits=16)
    soft = 2 * noisy(code.encode(random_bits(4, 13)), 0.8)
    bits, crc_ok, *_ = decoder.report(soft)
    keys = dict.fromkeys(metadata(dt.tailbiting_decoder(decoder), soft[0]))
    return {"bits": bits, "crc_ok": crc_ok, "block": keys}


def polar_codes():
    code, model = polar.Code(64, info_bits=32, crc="crc6"), MODELS / "polar.onnx"
    soft = noisy(code.encode(random_bits(code.message_bits)), 0.5)
    found = code.decode_soft(soft, 5, model)
    return {
        "bits": found.bits,
        "soft": found.soft,
        "block": metadata(dt.polar_pdu_decoder(code, model=model), soft),
    }


def marker_codes():
    code, codec = marker.Code(20, "001", 9), marker.Codec("seeded-273-191")
    frame = np.delete(-noisy(code.insert(random_bits(20)), 0.4), 13)
    found = {name: code.detect(frame, model=MODELS / f"{name}.onnx") for name in ("fbnet", "fbgru")}
    found["forward-backward"] = code.detect(frame, p_ins=0.01, p_del=0.01, sigma=0.4)
    word = np.delete(-noisy(codec.encode(random_bits(191)), 0.4), 100)
    found["estimate"] = code.estimate(frame)
    found["decoder"] = metadata(dt.marker_decoder("seeded-273-191", blind=True), word)
    found["detector"] = dict.fromkeys(metadata(dt.marker_detector(273, model="fbnet"), word))
    return found


def bluetooth():
    samples = (np.fromfile(HERE / "air.cs8", np.int8) / 128).astype(np.float32).view(np.complex64)
    packets = ble.receive(samples, 4e6, channel=37, detector="learned", model=str(MODELS / "ble.onnx"))
    return {
        "packets": [dict.fromkeys(packet) | {"pdu": packet["pdu"]} for packet in packets],
        "stats": dict.fromkeys(dt.ble_receiver(4e6, channel=37, phys="1M", threads=1).stats()),
    }


PARTS = [likelihoods, searches, tailbiting_codes, polar_codes, marker_codes, bluetooth]
