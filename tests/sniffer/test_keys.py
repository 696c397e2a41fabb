# SPDX-License-Identifier: GPL-3.0-or-later
"""Resolving addresses and decrypting, against the specification's samples and two real connections."""

import csv
import shutil
import struct
import subprocess
from pathlib import Path

import pytest
from ble_air import connect_request, heard, pdu_of, tshark
from ble_links import described, modulated, pcap_records, real_connection
from cryptography.hazmat.primitives.ciphers.aead import AESCCM
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import ble, pdu
from gnuradio.deeptrellis.ble.protocol import pcap
from gnuradio.deeptrellis.ble.protocol.adviser import Adviser
from gnuradio.deeptrellis.ble.protocol.keys import load_keys
from hypothesis import given, settings
from hypothesis import strategies as st

# Core Specification, Vol 6, Part C, 1, and Vol 3, Part H, D.7.
LTK, SESSION_KEY = "4c68384139f574d836bcf34e9dfb01bf", bytes.fromhex("99ad1b5226a37e3e058e3b8e27c2c666")
IV = bytes.fromhex("24abdcbabebaafde")
START = ["0317039078563412efcdab74241302f1e0dfcebdac24abdcba", "070d047968574635241302bebaafde", "0b0105"]
SAMPLES = {
    "0f059fcda7f448": ("central", "06"),
    "0705a34c13a415": ("peripheral", "06"),
    "0e1f7a70d66415226df26b17839a060405596bd6564f796b5b9ce6ff32f75a6d33": (
        "central",
        "1700636465666768696a6b6c6d6e6f707131323334353637383930",
    ),
}
IRK, PRIVATE_ADDRESS = "ec0234a357c8ad05341010a60a397d9b", bytes.fromhex("7081940dfbaa")
LINK = {"access_address": "50655a5a", "crc_init": "31c5e2"}
BAND = "--samp-rate=2M", "--channel=9"


def encrypted(header, plain, counter, is_central, iv=IV):
    nonce = (counter | is_central << 39).to_bytes(5, "little") + iv
    return pdu_of(header, AESCCM(SESSION_KEY, 4).encrypt(nonce, plain, bytes([header & 3])))


def connection(pdus, pause=1e-3):
    pdus = [bytes.fromhex(each) if isinstance(each, str) else each for each in pdus]
    request = heard(connect_request(0x50655A5A, 0x31C5E2), time=3e-4, channel=9)
    return [request, *(heard(each, time=3e-3 + n * pause, channel=9, **LINK) for n, each in enumerate(pdus))]


def test_the_specifications_samples_decrypt_under_the_one_key_that_fits():
    packets = described(connection([*START, *SAMPLES]), load_keys(ltks=[IRK, LTK]))
    assert [(p["sender"], p["plaintext"]) for p in packets[4:]] == list(SAMPLES.values())
    assert [p["type"] for p in packets[4:]] == 2 * ["LL_START_ENC_RSP"] + ["LL_DATA"]
    assert [p["pdu"] for p in packets[4:]] == list(SAMPLES)
    assert not any("mic_ok" in p for p in packets[:4])


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.booleans(), st.sampled_from([0, 1, 5, 700]), st.binary(min_size=1, max_size=60)))
)
def test_counters_are_found_again_after_gaps_and_retransmissions(steps):
    counters, pdus = [0, 0], []
    for is_central, gap, plain in steps[:8]:
        counters[is_central] += gap
        pdus.append(encrypted(2, plain, counters[is_central], is_central))
    packets = described(connection([*START, *pdus]), load_keys(ltks=LTK))[4:]
    assert [(p["sender"] == "central", p["plaintext"]) for p in packets] == [
        (c, b.hex()) for c, _, b in steps[:8]
    ]


def test_a_long_silence_widens_the_search_and_a_damaged_packet_costs_only_itself():
    damaged = bytearray(encrypted(2, b"two", 2, True))
    damaged[3] ^= 1
    pdus = [encrypted(2, b"one", 1, True), bytes(damaged), encrypted(2, b"far", 90_000, False)]
    packets = described(connection([*START, *pdus], pause=20), load_keys(ltks=LTK))[4:]
    assert [(p["mic_ok"], p.get("plaintext")) for p in packets] == [
        (True, "6f6e65"),
        (False, None),
        (True, "666172"),
    ]


def test_a_refused_start_leaves_the_link_plain_and_a_new_start_replaces_the_session():
    read = "020703000400" + "0a0300"
    other_start = [START[0][:-2] + "00", START[1][:-2] + "00"]
    pause = [encrypted(3, b"\x0a", 5, True), "03010b"]
    pdus = [*other_start, "03020d06", read, *START, *SAMPLES, *pause, *START, *SAMPLES]
    packets = described(connection(pdus), load_keys(ltks=LTK))
    assert "mic_ok" not in packets[4]
    assert [p["type"] for p in packets[11:14]] == ["LL_PAUSE_ENC_REQ", "LL_PAUSE_ENC_RSP", "LL_ENC_REQ"]
    assert [p["plaintext"] for p in packets[-3:]] == [plain for _, plain in SAMPLES.values()]


def test_a_real_connection_decrypts_as_crackle_does_and_opens_in_tshark(shared_data, tmp_path):
    sent, plain = (real_connection(shared_data / f"links/known_ltk{end}.pcap") for end in ("", "_decrypted"))
    assert "LL_ENC_RSP" in [packet["type"] for packet in described(sent)]
    packets = described(sent, load_keys(ltks="7f62c053f104a5bbe68b1d896a2ed49c"))
    good = [(ours, theirs) for ours, theirs in zip(packets, plain, strict=True) if ours["crc_ok"]]
    assert sum(ours.get("mic_ok", False) for ours, _ in good) == 7
    (path := tmp_path / "a.pcap").write_bytes(
        pcap.FILE_HEADER + b"".join(pcap.packet_record(p, 1) for p, _ in good)
    )
    assert [record.pdu.hex() for record in pcap_records(path)] == [theirs["pdu"] for _, theirs in good]
    rows = tshark(path, "btle_rf.flags.decrypted", "btle_rf.flags.mic_valid", "btatt.device_name")
    assert ("1", "1", "TI BLE Sensor Tag") in rows


def test_a_real_connection_decrypts_with_most_packets_missed_and_its_irk_names_it(shared_data):
    sent = real_connection(shared_data / "links/ble_pairing.pcap")
    irk = bytes.fromhex("b3370bec1cef2ecec83a035478eba33a")[::-1].hex()
    keys = load_keys(f"phone={irk}", "f72fa81ee5e86708243e920107de31b9")
    whole = described(sent, keys)
    assert whole[0]["device"] == "phone"
    assert {p.get("device") for p in whole if p.get("sender") == "central"} == {"phone"}
    assert sum(p.get("mic_ok", False) for p in whole) > 20 and all(p.get("mic_ok", True) for p in whole)
    kept = [
        n for n, p in enumerate(whole) if p["channel"] % 4 == 1 or p["type"] in ("LL_ENC_REQ", "LL_ENC_RSP")
    ]
    part = described([sent[n] for n in kept], keys)
    assert [p.get("plaintext") for p in part] == [whole[n].get("plaintext") for n in kept]


def encrypted_stream():
    """A connected stream whose announcement is encrypted, long after the start."""
    indication = struct.pack("<BI9xH", 0x21, 0x6A5C71B3, 0)
    packets = connection([*START, *SAMPLES, encrypted(3, indication, 300, True)])
    iv = (int.from_bytes(IV[:4], "little") ^ 0x6A5C71B3).to_bytes(4, "little") + IV[4:]
    stream = LINK | {"access_address": "6a5c71b3"}
    packets.append(heard(encrypted(8, b"audio", 41, True, iv), time=0.012, channel=9, **stream))
    return modulated(packets, 2e6, ble.channel_hz(9))


def test_a_link_announced_in_a_decrypted_packet_is_followed_and_no_output_holds_the_key(receive):
    encrypted_stream().tofile("a.cf32")
    Path("keys").write_text(f"# mine\nLTK {LTK.upper()}\n")
    packets, output = receive("a.cf32", *BAND, "--keys=keys", "--pcap=a.pcap", "--devices=a.csv")
    assert packets[-2]["cis"] == {"access_address": "6a5c71b3", "crc_init": "31c5e2"}
    assert [packets[-1][key] for key in ("link", "plaintext", "payload_number")] == [
        "cis",
        b"audio".hex(),
        41,
    ]
    assert "Packets decrypted: 5." in output.err
    written = "".join(output).encode() + b"".join(
        Path(n).read_bytes() for n in ("out.jsonl", "a.pcap", "a.csv")
    )
    for key in (bytes.fromhex(LTK), SESSION_KEY):
        assert not any(form in written for each in (key, key[::-1]) for form in (each, each.hex().encode()))


def test_the_blocks_take_the_same_keys():
    receiver, parser = dt.ble_receiver(2e6, channel=9, ltks=LTK), dt.ble_parser(ltks=LTK, links="cis")
    graph, sink = gr.top_block(), blocks.message_debug()
    graph.connect(blocks.vector_source_c(encrypted_stream()), receiver)
    graph.msg_connect(receiver, "ok", parser, "in")
    graph.msg_connect(parser, "out", sink, "store")
    graph.run()
    assert sink.num_messages() == 1 and pdu.as_dict(sink.get_message(0))["plaintext"] == b"audio".hex()


@pytest.mark.parametrize(
    ("start", "flags", "mic_ok", "reason"),
    [
        (START[::2], ["--ltk", LTK], None, "were not both received"),
        (START[1:], ["--ltk", LTK], None, "Restrict the central's channel map"),
        (START, ["--ltk", IRK], False, "no given key fits"),
        (START, [], None, "no long-term key was given"),
    ],
)
def test_the_summary_says_why_a_link_stays_encrypted(receive, start, flags, mic_ok, reason):
    modulated(connection([*start, *SAMPLES]), 2e6, ble.channel_hz(9)).tofile("a.cf32")
    packets, output = receive("a.cf32", *BAND, *flags)
    assert packets[-1].get("mic_ok") == mic_ok and "plaintext" not in packets[-1]
    assert "Still encrypted: 50655a5a" in output.err and reason in output.err


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_wiresharks_gear_takes_keys_filters_and_reports(
    no_network, replay_environment, deeptrellis, tmp_path
):
    private = heard(pdu_of(0x40, PRIVATE_ADDRESS[::-1]), time=0.02, channel=9)
    late = [packet | {"time": packet["time"] + 0.03} for packet in connection([*START, "0100", *SAMPLES])]
    modulated([private, *late], 4e6, ble.channel_hz(9) + 1e6).tofile(tmp_path / "a.cf32")
    environment = replay_environment | {"HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path)}
    environment["REPLAY_ARGS"] = f"file={tmp_path / 'a.cf32'},transfers=100000"
    (tmp_path / "keys").write_text(f"irk tag={IRK}\nltk {LTK}")
    deeptrellis("extcap", env=environment)
    options = {"channel": 9, "samprate": "4M", "keys": tmp_path / "keys", "hideempty": "true"}
    options["devices"] = tmp_path / "a.csv"
    command = [
        *no_network,
        "tshark",
        "-i",
        "deeptrellis-hackrf",
        "-c",
        "7",
        "-a",
        "duration:60",
        "-T",
        "fields",
    ]
    command += [f"-oextcap.deeptrellis_hackrf.{key}:{value}" for key, value in options.items()]
    result = subprocess.run(
        [*command, "-e", "btle.control_opcode"], env=environment, capture_output=True, text=True
    )
    assert result.stdout.split() == ["0x03", "0x04", "0x05", "0x06", "0x06"], result.stderr
    with open(tmp_path / "a.csv", newline="") as file:
        assert next(csv.DictReader(file))["device"] == "tag"


def test_the_finder_is_told_which_links_are_the_users():
    adviser, request = Adviser(load_keys(IRK), "00:00:00:00:00:07"), connect_request(1, 1)
    for address, is_wanted in (
        (PRIVATE_ADDRESS, True),
        (bytes(5) + b"\7", True),
        (PRIVATE_ADDRESS[::-1], False),
    ):
        sent = list(request[:8] + address[::-1] + request[14:])
        assert adviser("advertising", 0, sent, 0) == (is_wanted, sent)


def test_key_files_as_people_save_them(tmp_path):
    pairs = ":".join(LTK[n : n + 2] for n in range(0, 32, 2))
    text = f"# keys\r\n\r\n IRK my tag = 0x{IRK.upper()}  # kitchen\r\nltk={pairs}\r\n--ltk {LTK}"
    (tmp_path / "keys").write_text(text, "utf-16")
    keys = load_keys((), (), tmp_path / "keys")
    assert keys == load_keys(f"my tag={IRK}", LTK) and IRK not in repr(keys) and "\\x" not in repr(keys)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--ltk", LTK[:-1]], "32 hex digits"),
        (["--irk", f"{LTK}=tag"], "32 hex digits"),
        (["--irk", "tag", LTK], "32 hex digits|in place of a file"),
        (["--keys", LTK], "no key file"),
        (["--keys", "keys"], "line 2 of keys"),
        (["--address", LTK], "not a device address"),
        (["--address", "tag"], "nor the name of an IRK"),
        (["--ltk", ""], "needs a value"),
    ],
)
def test_a_wrong_key_is_refused_and_not_repeated(run, flags, complaint):
    Path("keys").write_text(f"ltk {LTK}\n{LTK}\n")
    error = run("ble-rx", *BAND, *flags, *["a.cf32"] * (flags[1] != "tag" or len(flags) < 3), status=2).err
    assert any(part in error for part in complaint.split("|")) and LTK[4:20] not in error
