# SPDX-License-Identifier: GPL-3.0-or-later
"""The real gr-soapy and gr-uhd source blocks, on a driver that replays a recording, with no network."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import sigmf
from ble_air import air, essence, json_lines, named, tshark
from gnuradio.deeptrellis.radio.clock import RadioClock
from gnuradio.deeptrellis.radio.driver_log import DriverLog
from gnuradio.deeptrellis.radio.ring import Delivery
from gnuradio.deeptrellis.radio.setup import set_gains
from gnuradio.deeptrellis.sniffer.settings import Settings
from gnuradio.deeptrellis.sniffer.tuning import request_for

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
def listen(no_network, replay_environment, beacon, tmp_path):
    def listen(radio, *flags, args="", status=0):
        command = [*no_network, COMMAND, "ble-rx", "--radio", radio, f"--args={beacon},log=log,{args}"]
        command += ["--jsonl=out.jsonl", "--pcap=out.pcap", *flags]
        result = subprocess.run(command, env=replay_environment, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == status and "Traceback" not in result.stderr, result.stderr
        return [] if status == 2 else json_lines(tmp_path / "out.jsonl"), result.stderr

    return listen


def settings_made(folder):
    return dict(line.split() for line in (folder / "log").read_text().splitlines())


def time_errors(packets):
    return [abs(packet["time"] - float(packet["name"])) for packet in packets]


@pytest.mark.parametrize(
    ("radio", "flags", "gains"),
    [("hackrf", [], ("32", "24", "0")), ("usrp", ["--gain=lna=8,AMP=14"], ("8", "24", "14"))],
)
def test_settings_reach_the_driver_and_tuning_avoids_the_spike(listen, tmp_path, radio, flags, gains):
    before = time.time()
    packets, _ = listen(
        radio, *AT_38, "--duration=0.2", "--ppm=150", "--antenna=rx2", *flags, args="ppm=150,dc=0.3"
    )
    assert len(packets) == 10 and max(time_errors(packets)) < 2e-6
    assert max(abs(packet["cfo_hz"]) for packet in packets) < 110e3  # 364 kHz more without --ppm.
    assert before < float(tshark(tmp_path / "out.pcap", "frame.time_epoch")[0][0]) < time.time()
    made = settings_made(tmp_path)
    assert (made["LNA"], made["VGA"], made["AMP"], made["antenna"]) == (*gains, "RX2")
    assert float(made["freq"]) * (1 + 150e-6) == pytest.approx(2427e6, abs=2)


@pytest.mark.parametrize(("radio", "args", "tolerance"), [("usrp", "clock=1", 2e-6), ("soapy", "", 0.075)])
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


def test_losses_that_the_driver_keeps_quiet_about_are_found_by_the_clock(listen):
    packets, notes = listen("soapy", *AT_38, "--duration=1", args="share=0.25,lose_from=0.1")
    assert int(re.search(r"delivered (\d+)% of its samples", notes)[1]) == pytest.approx(33, abs=8)
    # Counting samples alone, the last packets would be 0.6 s early. The recording repeats after 0.5 s.
    errors = [min(error % 0.5, -error % 0.5) for error in time_errors(packets)]
    assert len(packets) > 10 and max(errors) < 0.075


def test_the_sound_card_is_passed_over_and_the_radio_and_its_warnings_are_named(listen, tmp_path):
    flags = [*AT_38, "--duration=0.1", "--gain=60"]
    packets, notes = listen("soapy", *flags, args="sound_card=1,acts_as=lime,warn=PLL is not locked")
    assert len(packets) == 5 and "Replay lime (driver=hackrf), gain AMP=0,LNA=32,VGA=28 dB" in notes
    assert notes.count("driver says: PLL is not locked\n") == 1
    assert (settings_made(tmp_path)["antenna"], settings_made(tmp_path)["AMP"]) == ("LNAH", "0")


def test_a_sound_card_alone_is_no_radio(no_network, replay_environment):
    command = [*no_network, COMMAND, "ble-rx", "--radio=soapy", "--args=sound_card=1"]
    result = subprocess.run(command, env=replay_environment, capture_output=True, text=True)
    assert result.returncode == 2 and "only a sound card was found" in result.stderr


@pytest.mark.parametrize(
    ("radio", "acts_as", "flags", "made", "note"),
    [
        ("soapy", "pluto", ["--samp-rate=20M"], {"bandwidth": 20e6}, "may lose samples above 5 Msps"),
        (
            "soapy",
            "narrow",
            ["--gain=110"],
            {"AMP": 14, "bandwidth": 10e6},
            "weakens these channels: 7, 8, 14, 15",
        ),
        ("usrp", "usb2", [], {"rate": 8e6, "num_recv_frames": 512}, "USB 2"),
        ("usrp", "n210", [], {"rate": 100e6 / 6}, "decimation is odd (5)"),
    ],
)
def test_each_radios_weakness_is_avoided_or_named(listen, tmp_path, radio, acts_as, flags, made, note):
    _, notes = listen(radio, "--duration=0.002", *flags, args=f"acts_as={acts_as}")
    assert {key: float(settings_made(tmp_path)[key]) for key in made} == pytest.approx(made)
    assert note in notes and ("amplifier is on" in notes) == ("AMP" in made)


def test_every_hackrf_gain_is_met_in_its_stages_steps_and_without_the_amplifier():
    for gain in range(117):
        made, notes = {}, []
        set_gains({"": gain}, ["LNA", "AMP", "VGA"], lambda _: (0, 62), made.__setitem__, notes)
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
    assert len(packets) == 10 or how == "abort"  # A driver that dies takes its last buffer with it.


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
        ("soapy", [], "driver=lime", "no driver named lime: install it (on Debian, soapysdr-module-all)"),
        ("soapy", [], "driver=plutosdr", "Debian 12 has no package: build SoapyPlutoSDR"),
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
    command = [*no_network, COMMAND, "ble-rx", "--radio=hackrf", "--args=file=a.cf32,transfers=100000"]
    command += ["--samp-rate=4M", "--jsonl=out.jsonl", "--detector=model", "-q"]
    notes, deadline = tmp_path / "notes", time.monotonic() + 60

    def until(condition, *, starved=False):
        while not condition():
            if time.monotonic() > deadline and os.getloadavg()[0] > len(os.sched_getaffinity(0)):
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
    command = [*no_network, COMMAND, "ble-rx", "--radio=hackrf", f"--args={beacon}", *AT_38, "--record=take"]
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
