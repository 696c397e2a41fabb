# SPDX-License-Identifier: GPL-3.0-or-later
import os
import subprocess
import sys
from itertools import count

import numpy as np
import pytest
from ble_interference import CHANNEL, interfered, interferer
from ble_scenes import noise, pdus_of, train
from flowgraphs import build_example, run_until, stored
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import ble, pdu
from gnuradio.deeptrellis.ble.network import interferers
from gnuradio.deeptrellis.ble.network.model import open_model
from gnuradio.deeptrellis.ble.network.site import SiteCollector
from gnuradio.deeptrellis.ble.network.stage import watching_air
from gnuradio.deeptrellis.ble.phy.link_layer import receiver_settings
from gnuradio.deeptrellis.ble.receiver import show_to_site
from gnuradio.deeptrellis.io.model_file import read_model
from gnuradio.deeptrellis.sidecar.learner import Learner
from gnuradio.deeptrellis.sidecar.trainers import make_trainer

torch = pytest.importorskip("torch")

from gnuradio.deeptrellis.ble.network import general_training  # noqa: E402
from gnuradio.deeptrellis.ble.network import retraining as learned_retraining  # noqa: E402


def gathered(samples):
    found = []
    settings = watching_air(receiver_settings(4e6, channel=CHANNEL), "auto", is_learning=True)
    show_to_site([samples], settings, None, SiteCollector(lambda **arrays: found.append(arrays)))
    return found


def site_air(count, seed=9):
    rng = np.random.default_rng(seed)
    return (interferer("qpsk", count, rng) + noise(rng, count, 4e6, 22)).astype(np.complex64)


def test_retraining_wins_packets_under_the_site_s_interferer_and_forgets_nothing(monkeypatch, tmp_path):
    # A step takes a second by this clock, so that the result does not depend on the machine.
    monkeypatch.setattr(learned_retraining.time, "thread_time", count().__next__)
    site = learned_retraining.Site(gathered(site_air(200_000)))
    learned_retraining.Retrainer(read_model("ble")).retrained(site, 80).save(tmp_path / "site.onnx")

    def received(model, *conditions):
        samples, sent, _ = interfered(*conditions, 12)
        packets = pdus_of(ble.receive(samples, 4e6, channel=CHANNEL, model=model))
        assert set(packets) <= set(sent)
        return len(packets)

    conditions = ("1M", 22, "qpsk", -9)
    assert received(tmp_path / "site.onnx", *conditions) >= received(None, *conditions) + 4
    assert received(tmp_path / "site.onnx", "1M", 22, "gfsk", -6) >= 9


def test_the_air_that_is_gathered_holds_no_packets():
    samples, _, _ = interfered("1M", 22, "qpsk", 6, 30)
    air = np.concatenate([block["air"] for block in gathered(samples)])
    assert len(air) >= 20 and np.mean(abs(air) ** 2, axis=1).max() < 0.4


def test_checked_packets_carry_their_symbols_and_phases():
    found = gathered(train(np.random.default_rng(0), ["1M", "2M", "S2", "S8"], snr_db=25, channel=CHANNEL)[0])
    model = open_model("ble")
    examples = [
        each for block in found for each in zip(*map(block.get, ("samples", "bits", "phases")), strict=True)
    ]
    assert len(examples) == 4
    for samples, bits, phases in examples:
        quarters = np.round(phases / (np.pi / 2)).astype(int) % 4
        best = model.costs(samples).argmin(axis=1)
        assert np.mean(best // 2 == quarters) > 0.75 and np.mean(np.diff(np.unwrap(phases)) > 0) == np.mean(
            bits[1:]
        )


def test_a_candidate_that_loses_more_packets_is_not_published(monkeypatch):
    shipped, rng = read_model("ble"), np.random.default_rng(0)
    trainer = make_trainer(shipped, {})
    worse = shipped.with_weights({name: rng.permuted(values) for name, values in shipped.weights().items()})
    monkeypatch.setattr(trainer, "retrain", lambda *_: worse)
    learner = Learner(trainer)
    learner.add([{"air": site_air(2048).reshape(4, 512)}] * 4)
    assert learner.improve(shipped) is None and learner.rejected == 1
    for block in (
        {"air": np.zeros((2, 512))},
        {"air": np.full((2, 512), np.nan, np.complex64)},
        {"x": np.zeros(1)},
    ):
        with pytest.raises(ValueError, match="air"):
            trainer.check(block)


def test_the_command_retrains_on_a_recording_and_refuses_a_quiet_one(deeptrellis, tmp_path):
    site_air(100_000).tofile(tmp_path / "site.cf32")
    noise(np.random.default_rng(0), 100_000, 4e6, 0).tofile(tmp_path / "quiet.cf32")
    flags = ["--samp-rate", "4M", "--channel", CHANNEL, "--seconds", 4, "--out", tmp_path / "site.onnx"]
    result = deeptrellis("train", "ble", "--recording", tmp_path / "quiet.cf32", *flags, status=2)
    assert "while the interferer is on" in result.stderr
    deeptrellis("train", "ble", "--recording", tmp_path / "site.cf32", *flags)
    assert open_model(tmp_path / "site.onnx").file.recipe["retrained_cpu_seconds"] > 0


def test_the_command_says_that_wifi_cannot_be_learned_and_takes_a_gqrx_name_s_centre(deeptrellis, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "gqrx_20260101_120000_2427000000_8000000_fc.raw"
    frames = noise(rng, 200_000, 8e6, 0) * np.where(np.arange(200_000) % 8000 < 6000, 1, 0.03)
    frames.astype(np.complex64).tofile(path)
    result = deeptrellis("train", "ble", "--recording", path, "--out", tmp_path / "site.onnx", status=2)
    assert "2427 MHz" in result.stdout and "such as Wi-Fi or LTE" in result.stderr


def test_the_general_training_goes_on_from_a_model_whose_graph_is_the_architecture(monkeypatch):
    shipped, samples = read_model("ble"), site_air(512)
    network = general_training._network(shipped)
    ours = network(torch.view_as_real(torch.from_numpy(samples))[None])[0].detach().numpy()
    np.testing.assert_allclose(ours, open_model("ble").costs(samples), atol=1e-2)
    monkeypatch.setattr(general_training, "_exported", lambda _: shipped)  # Exporting takes 20 s.
    (new,) = general_training.train_general(general_training.Length(steps=2), shipped, 4e-3, 0, "")
    assert new.recipe["steps"] == 2 and new.recipe["started_from"]["command"] == shipped.command
    assert 0 < abs(new.weights()["front.real"] - shipped.weights()["front.real"]).max() < 0.01


@pytest.mark.parametrize("family", interferers.FAMILIES)
def test_each_family_of_interferers_has_about_unit_power(family):
    rng = np.random.default_rng(0)
    rows = np.array([family(rate, rng) for rate in (1, 0.5) * 10])
    assert rows.shape == (20, 512) and 0.3 < np.mean(abs(rows) ** 2) < 5


def run_the_example():
    graph, sink = build_example("ble_interferer", "."), blocks.message_debug()
    graph.msg_connect(graph.receiver, "ok", sink, "store")
    graph.set_interferer_on(1)
    graph.set_c_to_i_db(1)
    run_until(graph, lambda: graph.receiver.stats()["learned_after_swap"] >= 3, timeout=400)
    assert {pdu.as_dict(each)["pdu"] for each in stored(sink)} == {graph.packet.hex()}


def test_the_example_s_packets_come_back_through_the_sidecar(tmp_path):
    """In a process of its own, since the thread of GRC's Function Probe never ends."""
    paths = [os.path.dirname(__file__), *sys.path]
    code = (
        f"import os, sys; sys.path = {paths}; import test_retraining as m; m.run_the_example(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_a_residual_model_is_still_retrained():
    graph = gr.top_block()
    receiver = dt.ble_receiver(4e6, channel=CHANNEL, model="ble-residual", sidecar="own")
    graph.connect(blocks.vector_source_c(interfered("S2", 22, "gfsk", -2, 10)[0], repeat=True), receiver)
    run_until(graph, lambda: receiver.stats()["model_version"] > 0)


def test_an_absent_sidecar_is_reported(deeptrellis, tmp_path):
    site_air(10_000).tofile(tmp_path / "air.cf32")
    flags = ["--samp-rate", "4M", "--channel", CHANNEL, "--sidecar", f"ipc://{tmp_path}/none"]
    assert "no sidecar answers" in deeptrellis("ble-rx", tmp_path / "air.cf32", *flags).stderr
