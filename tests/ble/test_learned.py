import subprocess
import sys

import numpy as np
import pytest
from ble_scenes import pdus_of, place, random_pdu
from flowgraphs import pass_messages, run_until
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import _ble_receiver, ble
from gnuradio.deeptrellis.ble.link_layer import receiver_settings
from gnuradio.deeptrellis.ble.residual_model import Contexts, ResidualModel
from gnuradio.deeptrellis.io.model_file import read_model
from gnuradio.deeptrellis.sim.kinds.ble import Settings, air, run_batch
from gnuradio.deeptrellis.sim.tally import Batch


def interfered(count, seed=0):
    rng = np.random.default_rng(seed)
    sent = [random_pdu(rng, 37) for _ in range(count)]
    return air(Settings("S2", 22, carrier_to_interference_db=-2), sent, rng), [pdu.hex() for pdu in sent]


@pytest.mark.parametrize(
    ("settings", "most"),
    [({"phy": "S8", "snr_db": 22, "carrier_to_interference_db": -6}, 0.1),
     ({"phy": "S8", "snr_db": 22, "carrier_to_interference_db": -20}, 0.1),
     ({"phy": "S2", "snr_db": 22, "carrier_to_interference_db": 0}, 0.1),
     ({"phy": "S8", "snr_db": 2, "impulse_share": 0.05}, 0.05),
     ({"phy": "S8", "snr_db": -3.5, "receiver": "learned"}, 0.2),
     ({"phy": "2M", "snr_db": 10, "receiver": "learned"}, 0.2)],
)  # fmt: skip
def test_packet_error_rates(settings, most):
    assert run_batch(Settings(**settings, packets=20), Batch(2, 0))["per"].value <= most


def test_auto_keeps_what_the_model_hears_and_adds_to_it():
    samples, sent = interfered(20)
    model, auto = (ble.receive(samples, 4e6, channel=17, detector=name) for name in ("model", "auto"))
    assert [packet for packet in auto if packet["detector"] == "model"] == model
    assert len(model) < 10 and len(auto) > 17 and set(pdus_of(auto)) <= set(sent)


@pytest.mark.parametrize(("name", "whitening"), [("nrf_under_tone", "off"), ("nrf_under_802154", 0)])
def test_real_collisions(shared_data, name, whitening):
    samples = np.fromfile(shared_data / f"captures/{name}.cf32", np.complex64)
    link = {"channel": 10, "access_address": 0x123456, "crc_init": 0xFFFF, "whitening": whitening}
    assert ble.receive(samples, 10e6, detector="model", **link) == []
    (packet,) = ble.receive(samples, 10e6, **link)
    # The board sends a counter and then the even numbers.
    assert bytes(range(0, 238, 2)).hex() in packet["pdu"]
    assert packet["detector"] == "learned"


def test_the_shipped_network_gives_the_gaussian_density_for_gaussian_noise():
    rng = np.random.default_rng(0)
    magnitudes = abs(rng.standard_normal((1, 50_000, 2)) @ [1, 1j]) / np.sqrt(2)
    radii = np.linspace(0.3, 2.2, 12)[None]
    densities = ResidualModel.load("ble").densities(Contexts.of(magnitudes), radii)
    assert np.log(densities) == pytest.approx(-(radii**2) - np.log(np.pi), abs=0.3)


def test_onnx_runtime_agrees_with_our_evaluation():
    contexts = np.float32([[0.9, -0.3], [-1.2, 0.5]])
    (theirs,) = read_model("ble").session().run(None, {"context": contexts})
    assert ResidualModel.load("ble").network.log_probabilities(contexts) == pytest.approx(theirs, abs=0.02)


def test_a_trained_model_decodes_and_a_wrong_one_is_refused(deeptrellis, tmp_path):
    deeptrellis("train", "ble", "--out", tmp_path / "mine.onnx", "--windows", 2000, "--seed", 4)
    samples, _ = interfered(6)
    assert len(ble.receive(samples, 4e6, channel=17, detector="learned", model=tmp_path / "mine.onnx")) >= 5
    broken = read_model("ble").with_weights({"bias1": np.full(40, np.nan)})
    broken.save(tmp_path / "broken.onnx")
    with pytest.raises(ValueError, match="not finite"):
        dt.ble_receiver(4e6, channel=37, model=tmp_path / "broken.onnx")


@pytest.mark.parametrize("live", [False, True])
def test_only_a_live_decoder_sheds_work(live):
    samples, _ = interfered(40)
    bursts = _ble_receiver.ArrayFinder(receiver_settings(4e6, channel=17), 1).push(samples, last=True)
    failed = [_ble_receiver.decode_burst(burst, 0) for burst in bursts]
    decoder = dt.ble_learned_decoder(live=live)
    outputs = pass_messages(decoder, failed, ["ok", "fail"])
    assert len(outputs["ok"]) + len(outputs["fail"]) == len(bursts)
    assert (decoder.stats()["shed"] > 0) == live
    assert decoder.stats()["learned"] == len(outputs["ok"])


def test_the_sidecar_retrains_the_model_from_good_packets():
    graph, receiver = gr.top_block(), dt.ble_receiver(4e6, channel=17, sidecar="own")
    graph.connect(blocks.vector_source_c(interfered(10)[0], repeat=True), receiver)
    run_until(graph, lambda: receiver.stats()["model_version"] > 0)
    assert receiver.stats()["learned"] > 0


def test_receiving_imports_no_pytorch():
    program = (
        "import sys; from gnuradio.deeptrellis import ble;"
        "assert ble.receive(ble.transmit(bytes(2), 'S8', 4e6), 4e6, channel=37, detector='learned');"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(("first_level", "second_level"), [(8, 1), (1, 8)])
def test_a_coded_packet_that_begins_inside_another(first_level, second_level):
    rng = np.random.default_rng(1)
    first, second = random_pdu(rng, 255), random_pdu(rng, 10)
    faults = ble.Impairments(carrier_hz=40e3)
    bursts = [(500, first_level * ble.transmit(first, "S2", 4e6))]
    bursts.append((2000, second_level * ble.transmit(second, "S8", 4e6, impairments=faults)))
    assert second.hex() in pdus_of(ble.receive(place(rng, 4e6, bursts, snr_db=18), 4e6, channel=37))
