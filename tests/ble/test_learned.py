# SPDX-License-Identifier: GPL-3.0-or-later
import subprocess
import sys

import numpy as np
import onnx
import pytest
from ble_interference import CHANNEL, interfered, interferer
from ble_scenes import PHYS, noise, pdus_of, place, random_pdu, train
from flowgraphs import pass_messages, stored
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import _ble_receiver, ble, pdu
from gnuradio.deeptrellis.ble.network import budget as learned_budget
from gnuradio.deeptrellis.ble.network import reader
from gnuradio.deeptrellis.ble.network.allowance import Account, Allowance, Pool
from gnuradio.deeptrellis.ble.network.residual_model import Contexts, ResidualModel
from gnuradio.deeptrellis.ble.network.stage import watching_air
from gnuradio.deeptrellis.ble.phy import link_layer
from gnuradio.deeptrellis.ble.phy.link_layer import receiver_settings
from gnuradio.deeptrellis.io.model_file import read_model
from onnx import TensorProto, helper, numpy_helper
from scipy.signal import firwin, lfilter, resample_poly


def receive(samples, **options):
    return ble.receive(samples, 4e6, channel=CHANNEL, **options)


def found(samples, detector="model"):
    settings = watching_air(receiver_settings(4e6, channel=CHANNEL), detector)
    return _ble_receiver.ArrayFinder(settings, 1).push(samples, last=True)


# The last two lie on the slope, so they show half a decibel.
@pytest.mark.parametrize(
    ("phy", "snr_db", "kind", "c_to_i_db", "transmitter", "count", "least"),
    [("1M", 22, "gfsk", -3, "typical", 24, 22), ("1M", 22, "gfsk", -6, "dirty", 24, 22),
     ("1M", 22, "802.15.4", -2, "typical", 24, 22), ("2M", 25, "gfsk", -6, "typical", 24, 22),
     ("1M", 13, "gfsk", -6, "typical", 40, 31), ("S2", 7, "gfsk", -2, "typical", 24, 20)],
)  # fmt: skip
def test_packets_under_an_interferer(phy, snr_db, kind, c_to_i_db, transmitter, count, least):
    samples, sent, starts = interfered(phy, snr_db, kind, c_to_i_db, count, transmitter=transmitter)
    packets = receive(samples)
    assert len(packets) >= least
    assert pdus_of(packets) == [each for each in sent if each in pdus_of(packets)]
    for packet in packets:
        assert packet["phy"] == phy and abs(packet["sample"] - starts[sent.index(packet["pdu"])]) <= 2


@pytest.mark.parametrize(("phy", "snr_db"), [("S8", -3.5), ("S2", 1.5), ("1M", 7), ("2M", 10.5)])
def test_the_network_alone_in_noise(phy, snr_db):
    samples, sent, _ = interfered(phy, snr_db, None, 0, 12)
    assert len(set(pdus_of(receive(samples, detector="learned"))) & set(sent)) >= 10


def test_the_network_measures_a_packet():
    faults, rng = ble.Impairments(carrier_hz=-80e3, mod_index=0.47), np.random.default_rng(0)
    wave = 0.1 * ble.transmit(random_pdu(rng, 100), "1M", 4e6, channel=CHANNEL, impairments=faults)
    (packet,) = receive(place(rng, 4e6, [(100, wave)], snr_db=35), detector="learned")
    assert (packet["snr_db"], packet["level_db"]) == pytest.approx((15, -20), abs=1)
    assert packet["cfo_hz"] == pytest.approx(-80e3, abs=2e3)
    assert packet["mod_index"] == pytest.approx(0.47, abs=0.015)


def test_a_data_packet_with_cte_info_on_a_channel_of_a_wide_band():
    rng, link = np.random.default_rng(0), {"access_address": 0x50654A1B, "crc_init": 0x123456}
    sent = bytes([0x22, 9, 0x14]) + rng.bytes(9)
    wave = ble.transmit(sent, "1M", 4e6, channel=CHANNEL, **link)
    samples = place(rng, 4e6, [(0, 2 * interferer("gfsk", 4000, rng)), (400, wave)], snr_db=26)
    wide = resample_poly(samples, 5, 2) * np.exp(2j * np.pi * 0.2 * np.arange(len(samples) * 5 // 2))
    (packet,) = ble.receive(wide, 10e6, freq=ble.channel_hz(CHANNEL) - 2e6, **link)
    assert (packet["pdu"], packet["channel"], packet["detector"]) == (sent.hex(), CHANNEL, "learned")
    assert (packet["sample"], packet["time"]) == pytest.approx((4000, 400e-6), rel=1e-3)


def test_a_packet_with_cte_info_whose_crc_ends_in_a_zero_byte():
    rng, link = np.random.default_rng(0), {"access_address": 0x50654A1B, "crc_init": 0x123456}
    pdus = (bytes([0x22, 9, 0x14]) + rng.bytes(9) for _ in range(10_000))
    sent = next(each for each in pdus if link_layer.crc(each, link["crc_init"])[2] == 0)
    samples = place(rng, 4e6, [(400, ble.transmit(sent, "1M", 4e6, channel=CHANNEL, **link))], snr_db=20)
    assert pdus_of(receive(samples, detector="learned", **link)) == [sent.hex()]


def test_auto_keeps_what_the_formula_receives_and_the_block_agrees():
    parts = [
        interfered("1M", 22, "gfsk", level, 4, seed) for seed, level in enumerate([-6, 9, 3, -3, 20, 0, -9])
    ]
    samples, sent = np.concatenate([part[0] for part in parts]), sum((part[1] for part in parts), [])
    formula, both = (receive(samples, detector=name, bad_crc=True) for name in ("model", "auto"))
    good = [packet for packet in both if packet["crc_ok"]]
    assert [packet for packet in good if packet["detector"] == "model"] == [p for p in formula if p["crc_ok"]]
    assert pdus_of(good) == [each for each in sent if each in pdus_of(good)] and len(good) > len(formula)
    # What only the network suspected is never reported as a failure.
    assert all(packet in formula for packet in both if not packet["crc_ok"])

    graph, sink, receiver = gr.top_block(), blocks.message_debug(), dt.ble_receiver(4e6, channel=CHANNEL)
    graph.connect(blocks.vector_source_c(samples), receiver)
    for port in ("ok", "fail"):
        graph.msg_connect(receiver, port, sink, "store")
    graph.run(1000)
    assert [(each["sample"], each["pdu"]) for each in map(pdu.as_dict, stored(sink))] == [
        (each["sample"], each["pdu"]) for each in both
    ]
    stats = receiver.stats()
    assert (stats["ok"], stats["syncs"]) == (len(good), len(both)) and stats["hidden"] >= 8


@pytest.mark.parametrize("kind", ["gfsk", "802.15.4", "qpsk"])
def test_interferers_alone_give_nothing(kind):
    rng = np.random.default_rng(0)
    samples = (
        interferer(kind, 100_000, rng) + 0.7 * interferer("gfsk", 100_000, rng) + noise(rng, 100_000, 4e6, 22)
    )
    assert receive(samples, bad_crc=True) == receive(samples, bad_crc=True, detector="model")


def test_noise_and_lone_signals_are_not_searched():
    rng = np.random.default_rng(0)
    filtered = lfilter(firwin(31, 0.45), 1, noise(rng, 400_000, 4e6, 0))
    lone = interferer("gfsk", 100_000, rng) + noise(rng, 100_000, 4e6, 20)
    for samples in (filtered, lone, train(rng, PHYS * 5, channel=CHANNEL)[0]):
        stretches = [
            each for each in found(samples, "auto") if _ble_receiver.stretch_kind(each) == "collisions"
        ]
        assert sum(len(pdu.payload(each, np.complex64)) for each in stretches) == 0


@pytest.mark.parametrize("model", [None, "ble-residual"])
@pytest.mark.parametrize(("name", "whitening"), [("nrf_under_tone", "off"), ("nrf_under_802154", 0)])
def test_real_collisions(shared_data, name, whitening, model):
    samples = np.fromfile(shared_data / f"captures/{name}.cf32", np.complex64)
    link = {"channel": 10, "access_address": 0x123456, "crc_init": 0xFFFF, "whitening": whitening}
    (packet,) = ble.receive(samples, 10e6, detector="learned", model=model, **link)
    # The board sends a counter and then the even numbers.
    assert bytes(range(0, 238, 2)).hex() in packet["pdu"]


def test_the_packets_are_owed_to_the_weights(tmp_path):
    samples, _, _ = interfered("1M", 22, "gfsk", -6, 6)
    shipped, rng = read_model("ble"), np.random.default_rng(0)
    assert len(shipped.data) < 1e6 and len(receive(samples)) >= 5
    shuffled = {name: rng.permuted(values) for name, values in shipped.weights().items()}
    shipped.with_weights(shuffled).save(tmp_path / "shuffled.onnx")
    assert receive(samples, model=tmp_path / "shuffled.onnx") == receive(samples, detector="model") == []
    shipped.with_weights({name: 0 * values for name, values in shuffled.items()}).save(tmp_path / "zero.onnx")
    with pytest.raises(ValueError, match="hollow"):
        dt.ble_receiver(4e6, channel=37, model=tmp_path / "zero.onnx")


def discriminator(path, length="time", stride=4, classes=2, sign=1.0):
    """Another program's graph: the phase turn across each symbol, as logits."""
    picks = np.zeros((4, 2, 4), np.float32)
    picks[[0, 1, 2, 3], [0, 1, 1, 0], [0, 3, 0, 3]] = 1
    mixing = sign * np.float32([[-4, 4], [4, -4]]).repeat(classes // 2, 1)
    nodes = [
        helper.make_node("Transpose", ["x"], ["rails"], perm=[0, 2, 1]),
        helper.make_node("Conv", ["rails", "first"], ["a"], strides=[stride]),
        helper.make_node("Conv", ["rails", "second"], ["b"], strides=[stride]),
        helper.make_node("Mul", ["a", "b"], ["products"]),
        helper.make_node("Transpose", ["products"], ["rows"], perm=[0, 2, 1]),
        helper.make_node("MatMul", ["rows", "mixing"], ["y"]),
    ]
    weights = {"first": picks[0::2], "second": picks[1::2], "mixing": mixing}
    graph = helper.make_graph(
        nodes,
        "discriminator",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, ["batch", length, 2])],
        [helper.make_tensor_value_info("y", TensorProto.FLOAT, ["batch", "symbols", classes])],
        [numpy_helper.from_array(values, name) for name, values in weights.items()],
    )
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), path)
    return path


@pytest.mark.parametrize("length", ["time", 256])
def test_a_users_graph_decodes_every_phy(tmp_path, length):
    samples, sent, _ = train(np.random.default_rng(0), PHYS, snr_db=28, channel=CHANNEL)
    right, wrong = (discriminator(tmp_path / f"{sign}.onnx", length, sign=sign) for sign in (1, -1))
    assert pdus_of(receive(samples, detector="learned", model=right)) == sent
    assert receive(samples, detector="learned", model=wrong) == []


def test_graphs_that_do_not_fit_are_refused(tmp_path):
    for options in ({"stride": 8}, {"classes": 4}):
        with pytest.raises(ValueError, match="does not fit"):
            dt.ble_learned_decoder(model=discriminator(tmp_path / "unfit.onnx", **options))
    with pytest.raises(ValueError, match="'ble_symbols' model is needed"):
        dt.ble_learned_decoder(model="viterbinet-demo")
    for name in ("ble", "ble-residual"):
        proto = onnx.load_model_from_string(read_model(name).data)
        del proto.graph.node[:]
        onnx.save(proto, tmp_path / "empty.onnx")
        with pytest.raises(ValueError, match="cannot load"):
            dt.ble_learned_decoder(model=tmp_path / "empty.onnx")


def test_a_residual_model_decodes_by_its_graph(deeptrellis, tmp_path):
    deeptrellis("train", "ble", "--out", tmp_path / "mine.onnx", "--windows", 2000, "--seed", 4)
    samples, _, _ = interfered("S2", 22, "gfsk", -2, 6)
    for model in (tmp_path / "mine.onnx", "ble-residual"):
        assert len(receive(samples, detector="learned", model=model)) >= 5
    # The same weights under another graph, which prefers what the real one finds least likely.
    proto = onnx.load_model_from_string(read_model("ble-residual").data)
    proto.graph.node[-1].op_type = "Neg"
    onnx.save(proto, tmp_path / "other.onnx")
    assert receive(samples, detector="learned", model=tmp_path / "other.onnx") == []
    with pytest.raises(ValueError, match="cannot be retrained"):
        ResidualModel(read_model(tmp_path / "other.onnx")).network()
    read_model("ble-residual").with_weights({"bias1": np.full(40, np.nan)}).save(tmp_path / "broken.onnx")
    with pytest.raises(ValueError, match="not finite"):
        dt.ble_receiver(4e6, channel=37, model=tmp_path / "broken.onnx")


def test_the_residual_model_gives_the_gaussian_density_for_gaussian_noise():
    rng = np.random.default_rng(0)
    magnitudes = abs(rng.standard_normal((1, 50_000, 2)) @ [1, 1j]) / np.sqrt(2)
    radii = np.linspace(0.3, 2.2, 12)[None]
    densities = ResidualModel(read_model("ble-residual")).densities(Contexts.of(magnitudes), radii)
    assert np.log(densities) == pytest.approx(-(radii**2) - np.log(np.pi), abs=0.3)


def test_a_live_decoder_sheds_work_and_a_stopped_one_does_none():
    failed = [
        _ble_receiver.decode_burst(burst, 0) for burst in found(interfered("S8", 10, None, 0, 3)[0])
    ] * 40
    live, stopped = dt.ble_learned_decoder(live=True), dt.ble_learned_decoder()
    stopped._abandon()
    for decoder in (live, stopped):
        outputs = pass_messages(decoder, failed, ["ok", "fail"])
        assert len(outputs["ok"]) + len(outputs["fail"]) == len(failed)
        assert decoder.stats()["learned"] == len(outputs["ok"])
    assert live.stats()["shed"] > 0 < live.stats()["learned"] and stopped.stats()["learned"] == 0


def test_the_budget_goes_to_the_best_prospects(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(learned_budget.time, "monotonic", lambda: now[0])
    budget, taken = learned_budget.Budget(share=0.5, most_seconds=0.06), []
    for index, prospect in enumerate(np.random.default_rng(0).random(4000)):
        now[0] = max(now[0], index * 1e-3)
        if budget.admits(prospect, 0):
            with budget.spending():
                now[0] += 5e-3
            taken.append(prospect)
    # There is time for one in ten.
    assert len(taken) == pytest.approx(400, rel=0.1) and np.median(taken) > 0.85


def test_receiving_imports_no_training_code():
    program = (
        "import sys; from gnuradio.deeptrellis import ble;"
        "assert ble.receive(ble.transmit(bytes(2), 'S8', 4e6), 4e6, channel=37, detector='learned');"
        "names = {name.removeprefix('gnuradio.deeptrellis.') for name in sys.modules};"
        "assert not names & {'torch', 'scipy', 'onnx', 'learn.fit', 'ble.network.interferers'}"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def mixed_air():
    parts = [interfered("1M", 22, "gfsk", level, 4, seed)[0] for seed, level in enumerate([-6, 20, 0, 20])]
    return np.concatenate(parts)


def through(samples, first, *others):
    graph, sink = gr.top_block(), blocks.message_debug()
    graph.connect(blocks.vector_source_c(samples), first)
    if others:
        graph.msg_connect(first, "bursts", others[0], "in")
        for port in ("ok", "fail", "air"):
            graph.msg_connect(others[0], port, others[1], "in")
    graph.msg_connect([first, *others][-1], "ok", sink, "store")
    graph.run()
    return [pdu.as_dict(each) for each in stored(sink)]


def test_a_request_that_only_the_network_reads_opens_a_link_whose_hidden_packets_are_read():
    rng, link = np.random.default_rng(0), {"access_address": 0x50654A1B, "crc_init": 0x123456}
    request = (
        b"\x05\x22" + rng.bytes(12) + bytes.fromhex("1b4a6550 563412 01 0000 0600 0000 6400 ffffffff1f 05")
    )
    data = [b"\x02\x14" + rng.bytes(20) for _ in range(4)]

    def air(channel, waves, hidden_at):
        others = [(at - 200, 2 * interferer("gfsk", 3200, rng)) for at in hidden_at]
        samples = np.zeros(100_000, np.complex64)
        for at, wave in [*waves, *others]:
            samples[4 * at :][: len(wave)] += wave
        offset = (ble.channel_hz(channel) - 2403e6) / 8e6
        return resample_poly(samples, 2, 1) * np.exp(2j * np.pi * offset * np.arange(200_000))

    starts = [8000, 12000, 16000, 20000]
    waves = [
        (at, ble.transmit(each, "1M", 4e6, channel=0, **link)) for at, each in zip(starts, data, strict=True)
    ]
    samples = air(37, [(1000, ble.transmit(request, "1M", 4e6))], [1000]) + air(0, waves, starts[1::2])
    samples = (samples + noise(rng, len(samples), 8e6, 25)).astype(np.complex64)
    packets = ble.receive(samples, 8e6, freq=2403e6)
    assert pdus_of(packets) == [each.hex() for each in (request, *data)]
    assert [each["detector"] for each in packets] == ["learned", "model", "learned", "model", "learned"]
    assert [each["link"] for each in packets[1:]] == ["connection"] * 4
    assert through(samples, dt.ble_receiver(8e6, freq=2403e6)) == packets


def test_a_barren_interferer_is_hardly_searched_until_a_packet_comes(monkeypatch):
    monkeypatch.setitem(reader._POOLS, ("search", True), (0.015, 0.1))  # So that a short scene shows it.
    rng, receiver = np.random.default_rng(0), dt.ble_receiver(4e6, channel=CHANNEL)
    barren = 0.7 * interferer("qpsk", 1 << 18, rng) + noise(rng, 1 << 18, 4e6, 22)
    fertile, sent, _ = interfered("1M", 22, "802.15.4", -6, 20)
    gaps = [np.concatenate([part, barren[:100_000]]) for part in [fertile] * 3]
    packets = through(np.concatenate([np.tile(barren, 4), *gaps, fertile]).astype(np.complex64), receiver)
    stats = receiver.stats()
    assert stats["busy_us"] > 3e5 and stats["unsearched_us"] > 0.25 * stats["busy_us"]
    assert pdus_of(packets)[-20:] == sent


def test_a_packet_buys_more_search_on_its_own_channel_alone():
    pool = Pool(0.1, 0.025)
    ours, other = Allowance(Account(), pool), Allowance(Account(), pool)
    searched = [0, 0]
    for tick in range(10_000):
        pool.pass_time(tick / 100)
        if tick % 100 == 0:
            ours.reward()
        for index, account in enumerate((ours, other)):
            if account.can_search(0.01):
                account.pay_for_search(0.01)
                searched[index] += 1
    assert searched[0] == 10_000 and searched[1] < 2500


def test_a_retrained_model_keeps_the_shipped_one_beside_it(tmp_path):
    samples, _, _ = interfered("1M", 22, "gfsk", -6, 8)
    shipped, rng = read_model("ble"), np.random.default_rng(0)
    forgotten = {name: rng.permuted(values) for name, values in shipped.weights().items()}
    shipped.with_weights(forgotten, recipe={"retrained_cpu_seconds": 60}).save(tmp_path / "site.onnx")
    assert len(receive(samples, model=tmp_path / "site.onnx")) >= 7


@pytest.mark.parametrize(("phy", "c_to_i_db"), [("1M", 3), ("S2", -6)])
def test_packets_under_analogue_video(phy, c_to_i_db):
    samples, sent, _ = interfered(phy, 25, "video", c_to_i_db, 12, seed=1)
    assert len(set(pdus_of(receive(samples))) & set(sent)) >= 10 > len(receive(samples, detector="formula"))


def test_an_oven_s_drifting_carrier_is_left_to_the_network(shared_data):
    samples = np.fromfile(shared_data / "band/oven_under_packets_4M.cs16", np.int16).astype(np.float32)
    assert len(ble.receive(samples.view(np.complex64), 4e6, channel=37)) >= 85


def test_the_three_blocks_wired_by_hand_equal_the_receiver():
    samples, finder = mixed_air(), dt.ble_burst_finder(4e6, channel=CHANNEL, busy_air=True)
    by_hand = through(samples, finder, dt.ble_decoder(raw_bytes=True), dt.ble_learned_decoder())
    assert by_hand == through(samples, dt.ble_receiver(4e6, channel=CHANNEL))
    assert len(by_hand) >= len(receive(samples, detector="formula")) + 3


@pytest.mark.parametrize(
    ("place", "error", "cause"),
    [("open_shipped", ImportError("libonnxruntime is damaged"), "libonnxruntime is damaged"),
     ("open_shipped", MemoryError(), "memory ran short"),
     ("SymbolModel.costs", MemoryError(), "memory ran short")],
)  # fmt: skip
def test_a_network_that_fails_costs_no_packet_of_the_formulas(monkeypatch, place, error, cause):
    def fail(*_):
        raise error

    monkeypatch.setattr(f"gnuradio.deeptrellis.ble.network.model.{place}", fail)
    samples, receiver = mixed_air(), dt.ble_receiver(4e6, channel=CHANNEL)
    wanted = receive(samples, detector="formula")
    with pytest.warns(UserWarning, match=cause):
        assert receive(samples) == wanted
    assert pdus_of(through(samples, receiver)) == pdus_of(wanted) and len(wanted) >= 8
    assert cause in receiver._network_error() and receiver.stats()["network_failures"]


@pytest.mark.parametrize(("first_level", "second_level"), [(8, 1), (1, 8)])
def test_a_coded_packet_that_begins_inside_another(first_level, second_level):
    rng = np.random.default_rng(1)
    first, second = random_pdu(rng, 255), random_pdu(rng, 10)
    faults = ble.Impairments(carrier_hz=40e3)
    bursts = [(500, first_level * ble.transmit(first, "S2", 4e6))]
    bursts.append((2000, second_level * ble.transmit(second, "S8", 4e6, impairments=faults)))
    assert second.hex() in pdus_of(ble.receive(place(rng, 4e6, bursts, snr_db=18), 4e6, channel=37))
