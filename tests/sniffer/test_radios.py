# SPDX-License-Identifier: GPL-3.0-or-later
"""Our HackRF code and the real gr-soapy and gr-uhd, on stand-ins that replay a recording, with no network."""

import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import sigmf
from ble_air import air, essence, json_lines, named, tshark
from gnuradio.deeptrellis.radio.auto_gain import AutoGain
from gnuradio.deeptrellis.radio.clock import RadioClock
from gnuradio.deeptrellis.radio.driver_log import DriverLog
from gnuradio.deeptrellis.radio.gains import Gains
from gnuradio.deeptrellis.radio.ring import Delivery
from gnuradio.deeptrellis.sniffer.settings import Settings
from gnuradio.deeptrellis.sniffer.tuning import request_for
from gnuradio.deeptrellis.system import usable_cores

COMMAND = str(Path(sys.executable).with_name("deeptrellis"))
AT_38 = ("--channel=38", "--samp-rate=4e6")
SPACING = 0.02


@pytest.fixture(scope="module")
def beacon(tmp_path_factory):
    """Half a second of channel 38, in which each packet's name is its time."""
    times = [SPACING * (index + 0.5) for index in range(25)]
    samples, _ = air([(at, named(f"{at:.2f}"), "S2", 38, 20) for at in times], freq=2426e6, duration=0.5)
    path = tmp_path_factory.mktemp("beacon") / "beacon.cf32"
    samples.tofile(path)
    # So many transfers that a busy machine causes no overflow of its own.
    return f"file={path},centre=2426e6,transfers=100000"


@pytest.fixture
def listen(no_network, replay_environment, beacon, run, monkeypatch, tmp_path):
    """Only the radio's process loads drivers, so only that needs to be without a network."""
    monkeypatch.setattr(
        "gnuradio.deeptrellis.radio.driver.python_command", lambda: [*no_network, sys.executable]
    )

    def listen(radio, *flags, args="", driver="replay", status=0, finds_quiet_losses=False):
        if not finds_quiet_losses:  # A machine that is busy enough looks like one.
            for name in ("_UNREPORTED_LOSS_SECONDS", "_UNLIKELY_LOSS_SECONDS"):
                monkeypatch.setattr(f"gnuradio.deeptrellis.radio.clock.{name}", 1e3)
        args = f"{beacon},log=log,{args}"
        command = ["ble-rx", "--radio", radio, "--jsonl=out.jsonl", "--pcap=out.pcap"]
        os.environ.update(replay_environment, REPLAY_DRIVER=driver)
        if radio == "hackrf" and driver == "replay":
            os.environ["REPLAY_ARGS"] = ",".join(reversed(args.split(",")))  # The first of a name counts.
        else:
            command.append(f"--args={args}")
        notes = run(*command, *flags, status=status).err
        return [] if status == 2 else json_lines(tmp_path / "out.jsonl"), notes

    return listen


def settings_made(folder):
    return dict(line.split() for line in (folder / "log").read_text().splitlines())


def time_errors(packets):
    return [abs(packet["time"] - float(packet["name"])) for packet in packets]


@pytest.mark.parametrize(
    ("radio", "flags", "gains"),
    [
        ("hackrf", ["--gain=lna=15,AMP=14", "--antenna=tx/rx"], {"LNA": "8", "VGA": "24", "AMP": "14"}),
        ("usrp", ["--gain=40.5", "--antenna=rx2"], {"PGA": "40", "antenna": "RX2"}),
    ],
)
def test_settings_reach_the_driver_and_tuning_avoids_the_spike(listen, tmp_path, radio, flags, gains):
    before = time.time()
    packets, notes = listen(radio, *AT_38, "--duration=0.2", "--ppm=150", *flags, args="ppm=150,dc=0.3")
    assert len(packets) == 10 and max(time_errors(packets)) < 2e-6
    assert max(abs(packet["cfo_hz"]) for packet in packets) < 110e3  # 364 kHz more without --ppm.
    assert before < float(tshark(tmp_path / "out.pcap", "frame.time_epoch")[0][0]) < time.time()
    made = settings_made(tmp_path)
    assert gains.items() <= made.items()
    assert f"gain {'40' if radio == 'usrp' else 'AMP=14,LNA=8,VGA=24'} dB" in notes
    assert float(made["freq"]) * (1 + 150e-6) == pytest.approx(2427e6, abs=2)


@pytest.mark.parametrize(
    ("radio", "args", "tolerance"),
    [("usrp", "clock=1", 2e-6), ("soapy", "", 0.075), ("hackrf", "stall_at=0.03,stall_loses=0.2", 2e-6)],
)
def test_an_overflow_is_counted_time_stays_true_and_the_recording_replays(
    listen, deeptrellis, tmp_path, radio, args, tolerance
):
    flags = [*AT_38, "--duration=0.5", "--record=take", "--format=cs16"]
    packets, notes = listen(radio, *flags, args=f"{args},overflow_at=0.1,overflow_for=0.2")
    assert "1 overflow (" in notes
    assert float(packets[-1]["name"]) > 0.3
    # On an idle machine the host's clock does a hundred times better; test_the_host_clock... has the rule.
    assert max(time_errors(packets)) < tolerance

    recording = sigmf.fromfile(tmp_path / "take.sigmf-meta")
    recording.validate()
    assert [note["core:sample_start"] for note in recording.get_annotations()] == [
        p["sample"] for p in packets
    ]
    deeptrellis("ble-rx", "take.sigmf-meta", "--channel=38", "--jsonl=again.jsonl", cwd=tmp_path)
    again = json_lines(tmp_path / "again.jsonl")
    assert essence(again) == essence(packets)
    for key in ("sample", "time", "unix_time"):
        assert [packet[key] for packet in again] == pytest.approx(
            [packet[key] for packet in packets], abs=2e-6
        )


def test_the_host_clock_dates_samples_after_a_backlog_and_ring_losses_are_exact():
    clock = RadioClock(1e6)
    assert clock.date(Delivery(1000, 0, 7.004, None, 0, 0), None) is None
    assert clock.date(Delivery(1000, 1000, 7.0, None, 0, 0), None) is None
    # It arrives 0.35 s late, of which 0.1 s is a backlog that then clears.
    assert clock.date(Delivery(1000, 2000, 7.35, None, 1, 0), lambda _: 7.25) == pytest.approx(
        0.252, abs=1e-6
    )
    assert clock.date(Delivery(1000, 8000, 7.25, None, 0, 1), None) == pytest.approx(0.258, abs=1e-6)
    assert (clock.overflows, clock.lost_samples) == (2, 255_000)


def test_lateness_that_clears_is_no_loss_and_lateness_that_stays_is():
    clock = RadioClock(1e6)
    assert clock.date(Delivery(1000, 0, 7.0, None, 0, 0), None) is None
    assert clock.date(Delivery(1000, 1000, 7.1, None, 0, 0), lambda _: 7.001) is None
    assert clock.date(Delivery(1000, 2000, 7.1, None, 0, 0), lambda _: 7.05) == pytest.approx(0.052, abs=1e-6)
    assert (clock.overflows, clock.unreported_samples) == (1, clock.lost_samples)


def test_a_radios_own_count_bounds_the_loss_that_the_host_clock_gives():
    clock = RadioClock(1e6)
    clock.date(Delivery(1000, 0, 7.0, None, 0, 0), None)
    assert clock.date(Delivery(1000, 1000, 7.5, None, 1, 0, (300, 300)), None) == pytest.approx(0.0013)
    assert clock.date(Delivery(1000, 2000, 7.004, None, 2, 0, (1, 600)), lambda _: 7.004) == pytest.approx(
        0.0029
    )
    assert (clock.overflows, clock.lost_samples) == (3, 900)


def test_a_limesdrs_quiet_losses_are_found_although_it_has_a_clock(listen):
    packets, notes = listen(
        "soapy", *AT_38, "--duration=1", args="acts_as=lime,share=0.25,lose_from=0.1", finds_quiet_losses=True
    )
    assert int(re.search(r"delivered (\d+)% of its samples", notes)[1]) == pytest.approx(33, abs=8)
    # Counting samples alone, the last packets would be 0.6 s early. The recording repeats after 0.5 s.
    errors = [min(error % 0.5, -error % 0.5) for error in time_errors(packets)]
    assert len(packets) > 10 and max(errors) < 0.075


def test_the_sound_card_is_passed_over_and_the_radio_and_its_warnings_are_named(listen, tmp_path):
    flags = [*AT_38, "--duration=0.1", "--gain=60"]
    packets, notes = listen("soapy", *flags, args="sound_card=1,acts_as=lime,warn=PLL is not locked")
    assert len(packets) == 5 and "Replay lime (driver=replay), gain 60 dB" in notes
    assert notes.count("driver says: PLL is not locked\n") == 1
    assert settings_made(tmp_path)["antenna"] == "LNAH"


def test_a_sound_card_alone_is_no_radio(no_network, replay_environment):
    command = [*no_network, COMMAND, "ble-rx", "--radio=soapy", "--args=sound_card=1"]
    result = subprocess.run(command, env=replay_environment, capture_output=True, text=True)
    assert result.returncode == 2 and "only a sound card was found" in result.stderr


@pytest.mark.parametrize(
    ("radio", "acts_as", "flags", "made", "note"),
    [
        ("soapy", "pluto", ["--samp-rate=20M"], {"bandwidth": 20e6}, "may lose samples above 5 Msps"),
        ("soapy", "narrow", [], {"bandwidth": 10e6}, "weakens these channels: 7, 8, 14, 15"),
        (
            "soapy",
            "hackrf",
            ["--gain=110", "--duration=0.3", *AT_38],
            {"AMP": 14},
            "may repeat earlier samples",
        ),
        ("hackrf", "", [], {"bandwidth": 15e6}, "weakens these channels: 7, 15"),
        ("hackrf", "", ["--channel=37"], {"bandwidth": 5e6, "rate": 8e6}, "HackRF, gain"),
        ("hackrf", "", ["--bandwidth=19M"], {"bandwidth": 20e6}, "nearest filter"),
        ("usrp", "usb2", [], {"rate": 8e6, "num_recv_frames": 512}, "Loading the radio's FPGA"),
        ("usrp", "n210", [], {"rate": 100e6 / 6}, "decimation is odd (5)"),
    ],
)
def test_each_radios_weakness_is_avoided_or_named(listen, tmp_path, radio, acts_as, flags, made, note):
    _, notes = listen(radio, "--duration=0.002", *flags, args=f"acts_as={acts_as}")
    assert {key: float(settings_made(tmp_path)[key]) for key in made} == pytest.approx(made)
    assert note in notes and ("amplifier is on" in notes) == ("AMP" in made)


def test_every_hackrf_gain_is_met_in_its_stages_steps_and_without_the_amplifier():
    for gain in range(117):
        made = {}
        notes = Gains(["LNA", "AMP", "VGA"], lambda _: (0, 62), made.setdefault).set({"": gain})
        assert abs(sum(made.values()) - gain) <= 1 and made["LNA"] in range(0, 41, 8) and made["VGA"] % 2 == 0
        assert bool(made["AMP"]) == bool(notes) == (gain > 102)


def test_a_drivers_warnings_are_told_from_its_chatter(tmp_path):
    text = "[INFO] [UHD] linux\nmore\nsOsO\x1b[1m\x1b[33m[WARNING] [DDC] Odd: 5\x1b[0m\nSelect even\n"
    (tmp_path / "log").write_text(text + text.replace("5", "7") + "source :error: gone\nOO")
    with open(tmp_path / "log") as file:
        log = DriverLog(file.fileno())
        assert (log.new_warnings(), log.new_warnings()) == (["[DDC] Odd: 5 Select even", "gone"], [])


@pytest.mark.parametrize(("radio", "how"), [("hackrf", "timeout"), ("usrp", "abort")])
def test_an_unplugged_radio_leaves_valid_outputs(listen, tmp_path, radio, how):
    packets, notes = listen(radio, *AT_38, "--record=take", args=f"vanish_at=0.2,vanish={how}", status=1)
    assert "unplugged" in notes.splitlines()[-1]
    assert len(tshark(tmp_path / "out.pcap", "frame.number")) == len(packets)
    assert len(sigmf.fromfile(tmp_path / "take.sigmf-meta").get_annotations()) == len(packets)
    assert len(packets) >= 10 or how == "abort"  # A driver that dies takes its last buffer with it.


def test_late_transfers_neither_lose_nor_repeat_a_hackrfs_packets(listen, tmp_path):
    flags = [*AT_38, "--duration=0.5", "--record=take", "--args=driver=hackrf,serial=A1,bias_tx=true"]
    packets, notes = listen("hackrf", *flags, args="late_every=3,radios=2")
    assert len(packets) == 25 and max(time_errors(packets)) < 2e-6 and "0 overflows" in notes
    assert {"opened": "1", "bias": "1", "closed": "1"}.items() <= settings_made(tmp_path).items()
    assert (tmp_path / "take.sigmf-data").stat().st_size == 2 * 2_000_000


def test_a_hackrf_that_does_not_count_its_losses_is_held_to_the_hosts_clock(listen):
    packets, notes = listen(
        "hackrf",
        *AT_38,
        "--duration=0.5",
        args="firmware=old,stall_at=0.03,stall_loses=0.2",
        finds_quiet_losses=True,
    )
    assert "reported no loss" in notes and time_errors(packets)[-1] < 0.075


def test_a_hackrf_pro_keeps_its_own_filter(listen, tmp_path):
    _, notes = listen("hackrf", "--duration=0.002", "--bandwidth=10M", args="board=5")
    assert settings_made(tmp_path)["bandwidth"] == "automatic" and "chooses its own" in notes


def test_too_little_gain_is_not_called_clipping_and_auto_mends_it(listen):
    _, notes = listen("hackrf", *AT_38, "--duration=0.3", args="gain_ref=76")
    assert "Clipping" not in notes and "--gain auto" in notes
    packets, notes = listen("hackrf", *AT_38, "--duration=1", "--gain=auto", args="gain_ref=76")
    assert "Clipping" not in notes and "rounding" not in notes and "AMP=0" in notes.splitlines()[-2]
    assert packets[-1]["level_db"] > packets[0]["level_db"] + 10


@pytest.mark.parametrize("start", [10, 56, 100])
@pytest.mark.parametrize(("packets_db", "noise_steps"), [(10, (2.4, 5)), (34, (1, 1.8)), (60, (0.8, 1.5))])
def test_automatic_gain_sets_the_noise_and_changes_only_between_packets(start, packets_db, noise_steps):
    rng, made, rate, size = np.random.default_rng(start), {}, 1e6, 5000
    gains = Gains(["LNA", "AMP", "VGA"], lambda _: (0, 62), lambda *to: made.update([to]) or to[1])
    gains.set({"": start})
    control, changes = AutoGain(gains, rate, 8), []
    for piece in range(400):
        noise = 10 ** ((made["LNA"] + made["VGA"] - 50) / 20)  # In steps.
        is_on = (piece * size + np.arange(size)) % 17_000 < 8000
        signal = is_on * np.sqrt(2) * 10 ** (packets_db / 20) * np.exp(1j * np.arange(size))
        parts = noise * (rng.normal(size=2 * size) + signal.view(float))
        stored = np.rint(parts).clip(-128, 127).astype("i1")
        if control.watch([stored.view("u2")]):
            changes.append(piece)
            assert not is_on[-1] or not 0.5 < noise < 30  # Else the packets cannot be told from the noise.
    assert noise_steps[0] <= noise <= noise_steps[1] and max(changes, default=0) < 300 and not made["AMP"]
    assert packets_db == 60 or np.abs(parts).max() < 127


@pytest.mark.parametrize(
    ("radio", "driver", "flags", "made"),
    [
        ("usrp", "replay", ["--antenna=RX2,TX/RX"], {"antenna": "RX2", "antenna2": "TX/RX"}),
        ("soapy", "lime", ["--stream-args=latency=0"], {"stream_alignPhase": "true", "stream_latency": "0"}),
        (
            "soapy",
            "bladerf",
            ["--stream-args=buffers=99"],
            {"stream_buffers": "99", "stream_buflen": "16384"},
        ),
    ],
)
def test_two_antennas_and_stream_arguments(listen, tmp_path, radio, driver, flags, made):
    first = air([(0.01, named("both"), "1M", 38, 20)], freq=2426e6, duration=0.05)[0]
    first.tofile(tmp_path / "first")
    (0.5j * first).astype(np.complex64).tofile(tmp_path / "second")
    flags = [*flags, "--antennas=2", *AT_38, "--freq=2426M", "--duration=0.05", "--record=take"]
    packets, _ = listen(radio, *flags, args=f"file=first,file2=second,acts_as={driver}", driver=driver)
    assert [packet["name"] for packet in packets] == ["both"]
    assert (made | {"PGA2": "46", "freq2": "2426000000"}).items() <= settings_made(tmp_path).items()
    recorded = sigmf.fromfile(tmp_path / "take.sigmf-meta").read_samples()
    np.testing.assert_allclose(recorded.T, [first, 0.5j * first], atol=1e-6)


def wait_for(condition, process):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline and process.poll() is None
        time.sleep(0.05)


def lines_in(path):
    return path.read_text().count("\n") if path.exists() else 0


def test_a_night_with_an_outage_logrotate_and_a_kill(no_network, replay_environment, beacon, run, tmp_path):
    command = [*no_network, COMMAND, "ble-rx", "--radio=hackrf", *AT_38, "--reconnect", "--append", "-q"]
    command += ["--jsonl=out.jsonl", "--pcap=out.pcap", "--record=take", "--detector=formula"]
    environment = replay_environment | {"REPLAY_ARGS": f"{beacon},log=log,vanish_at=0.09,away_for=0"}
    listing = tmp_path / "out.jsonl"
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: lines_in(listing) > 6, process)
            listing.rename("old.jsonl")
            os.truncate("out.pcap", 0)
            process.send_signal(signal.SIGHUP)
            wait_for(lambda: lines_in(listing) > 3, process)
        finally:
            process.kill()
        assert "The radio is back" in process.stderr.read()
    assert len(tshark("out.pcap", "frame.number")) >= 3
    live = json_lines(tmp_path / "old.jsonl") + json_lines(listing)
    assert [packet["name"] for packet in live[3:7]] == ["0.07", "0.09", "0.01", "0.03"]
    starts = [float(time) for time in re.findall(r"started (\S+)", Path("log").read_text())]
    assert live[5]["time"] - 0.01 == pytest.approx(starts[1] - starts[0], abs=0.5)
    run("ble-rx", "take.sigmf-meta", "--channel=38", "--jsonl=again.jsonl")
    again = json_lines(tmp_path / "again.jsonl")[: len(live)]
    assert [p["unix_time"] for p in again] == pytest.approx([p["unix_time"] for p in live], abs=2e-6)


def test_a_full_disk_names_the_file_and_leaves_a_summary_and_a_recording(
    no_network, replay_environment, beacon, tmp_path
):
    def limited():
        resource.setrlimit(resource.RLIMIT_FSIZE, (6_000_000, 6_000_000))  # Our ring fits.

    command = [*no_network, COMMAND, "ble-rx", "--radio=hackrf", *AT_38, "--record=take", "--format=cf32"]
    options = {"env": replay_environment | {"REPLAY_ARGS": beacon}, "cwd": tmp_path, "preexec_fn": limited}
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 1 and "CRC failures in" in result.stderr
    assert "take.sigmf-data: File too large" in result.stderr.splitlines()[-1]
    assert "core:datetime" in sigmf.fromfile(tmp_path / "take.sigmf-meta").get_captures()[0]


BLOCK = """
import os, time
vars(os).pop("memfd_create", None)
from gnuradio import blocks, deeptrellis, gr
graph, source, sink = gr.top_block(), deeptrellis.hackrf_source(2e6, 2426e6, lna=8), blocks.vector_sink_c()
graph.connect(source, sink)
for runs, vga in enumerate((30, 40)):
    graph.start()
    source.set_vga(vga)
    while f"VGA {vga}" not in open("log").read() or len(sink.tags()) <= runs:
        time.sleep(0.02)
    graph.stop()
    graph.wait()
    print(open("log").read().count("closed"), len(sink.tags()))
"""


def test_the_hackrf_block_follows_its_setters_and_frees_the_radio(
    no_network, replay_environment, beacon, tmp_path
):
    options = {
        "env": replay_environment | {"REPLAY_ARGS": f"{beacon},log=log"},
        "cwd": tmp_path,
        "timeout": 100,
    }
    result = subprocess.run(
        [*no_network, sys.executable, "-c", BLOCK], capture_output=True, text=True, **options
    )
    assert result.stdout.split() == ["1", "1", "2", "2"] and not result.returncode, result.stderr
    assert settings_made(tmp_path)["LNA"] == "8"


def test_the_real_rate_is_read_back(listen):
    packets, notes = listen(
        "usrp", "--freq=2426e6", "--samp-rate=4.4e6", "--duration=0.1", args="real_rate=4e6"
    )
    assert len(packets) == 5 and "runs at 4 Msps" in notes and "DC spike falls on channel 38" in notes


@pytest.mark.parametrize(
    ("radio", "flags", "args", "advice"),
    [
        ("hackrf", [], "file=absent", "plug it in"),
        ("usrp", [], "file=absent", "uhd_find_devices"),
        ("soapy", [], "driver=lime", "soapysdr-module-lms7"),
        ("soapy", [], "driver=plutosdr", "build SoapyPlutoSDR"),
        ("usrp", [], "acts_as=denied", "says: [USB] USB open failed: insufficient permissions"),
        ("hackrf", [], "denied=1", "Access denied (insufficient permissions)"),
        ("hackrf", ["--args=serial=ff"], "", "matches none of 12345678900000a0"),
        ("hackrf", ["--antennas=2"], "", "has one receiver"),
        ("soapy", ["--antennas=2"], "", "has one receiver"),
        ("usrp", ["--antennas=2"], "", "has one receiver"),
        ("soapy", ["--stream-args=bufers=9"], "", "takes no bufers"),
        ("hackrf", ["--samp-rate=40e6"], "", "from 1 to 20 Msps"),
        ("hackrf", ["--gain=IF=3"], "", "it has LNA, AMP, VGA"),
        ("hackrf", ["--gain=LNA=41"], "", "from 0 to 40 dB"),
    ],
)
def test_a_radio_that_cannot_be_used_says_what_to_do(listen, tmp_path, radio, flags, args, advice):
    _, notes = listen(radio, *flags, args=args, status=2)
    assert advice in notes and len(notes.splitlines()) == 1
    assert not (tmp_path / "out.pcap").exists()


@pytest.mark.parametrize("rate", [None, 4e6, 10e6, 56e6, 100e6])
def test_default_centres_lie_between_channels(rate):
    assert request_for("usrp", Settings(samp_rate=rate)).freq % 2e6 == 1e6


def test_a_receiver_that_is_too_slow_sheds_work_says_so_and_recovers(
    no_network, replay_environment, tmp_path
):
    # Packets so close that neither channel rests.
    sent = [(0.002 * (n + 1), named("a"), "1M", (38, 11)[n % 2], 20) for n in range(24)]
    air(sent, 4e6, 2427e6, 0.05)[0].tofile(tmp_path / "a.cf32")
    command = [*no_network, COMMAND, "ble-rx", "--radio=soapy", "--args=file=a.cf32,transfers=100000"]
    command += ["--samp-rate=4M", "--jsonl=out.jsonl", "--detector=model", "-q"]
    notes, deadline = tmp_path / "notes", time.monotonic() + 60

    def until(condition, *, starved=False):
        while not condition():
            if time.monotonic() > deadline and os.getloadavg()[0] > usable_cores():
                pytest.skip("this machine is too busy for the receiver to recover")
            assert time.monotonic() < deadline and process.poll() is None, notes.read_text()
            if starved:  # As if other programs had nearly all of its core. The radio's process runs on.
                process.send_signal(signal.SIGSTOP)
            time.sleep(0.2)
            process.send_signal(signal.SIGCONT)
            time.sleep(0.001)

    def channels():
        return [json.loads(line)["channel"] for line in listing.read_text().split("\n")[:-1]]

    listing = tmp_path / "out.jsonl"
    with (
        open(notes, "w") as file,
        subprocess.Popen(command, env=replay_environment, cwd=tmp_path, stderr=file) as process,
    ):
        try:
            until(lambda: listing.exists() and 11 in channels())
            until(
                lambda: "shedding the extra passes, LE 2M and channel 11" in notes.read_text(), starved=True
            )
            until(lambda: channels()[-3:] == [38, 38, 38])
            until(
                lambda: "Recovered" in notes.read_text().rpartition("shedding")[2] and 11 in channels()[-2:]
            )
        finally:
            process.send_signal(signal.SIGCONT)
            process.terminate()
    assert process.returncode == 0 and "work was shed for" in notes.read_text()


def test_ctrl_c_is_the_normal_end_of_a_live_run(no_network, replay_environment, beacon, tmp_path):
    command = [*no_network, COMMAND, "ble-rx", "--radio=soapy", f"--args={beacon}", *AT_38, "--record=take"]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=replay_environment, cwd=tmp_path, **streams) as process:
        assert '"0.01"' in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        notes = process.communicate()[1]
    assert process.returncode == 0 and "CRC failures in" in notes
    assert sigmf.fromfile(tmp_path / "take.sigmf-meta").get_annotations()


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_captures_through_the_installed_extcap(
    no_network, replay_environment, beacon, deeptrellis, tmp_path
):
    home = {"HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path / "my config")}
    environment = replay_environment | home
    installed = Path(deeptrellis("extcap", env=environment).stdout.splitlines()[0].removeprefix("Installed "))
    assert tmp_path in installed.parents

    def capture(*words, device=beacon):
        command = [*no_network, "tshark", "-i", "deeptrellis-hackrf", "-c", "3", *words]
        command += ["-T", "fields", "-e", "btcommon.eir_ad.entry.device_name"]
        return subprocess.run(
            command, env=environment | {"REPLAY_ARGS": device}, capture_output=True, text=True
        )

    options = ["-oextcap.deeptrellis_hackrf.channel:38", "-oextcap.deeptrellis_hackrf.samprate:4M"]
    result = capture(*options, device=f"{beacon},log={tmp_path / 'log'}")
    assert result.stdout.split() == ["0.01", "0.03", "0.05"], result.stderr
    assert "extcap" not in result.stderr.lower() and settings_made(tmp_path)["rate"] == "4000000"
    assert "plug it in" in capture(device="file=absent").stderr

    deeptrellis("extcap", "--remove", "--dir", installed.parent)
    assert not os.listdir(installed.parent)
