# SPDX-License-Identifier: GPL-3.0-or-later
import json

import numpy as np
import pytest
from fsk_air import PREAMBLE, as_bytes, four_level, modulate, noise, noisy, spaced
from fsk_audio import frames_in
from gnuradio.deeptrellis.cli import main

SYNC = np.unpackbits(np.frombuffer(bytes.fromhex("930b51de"), np.uint8))


@pytest.fixture
def fsk(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(recording, flags, status=0):
        if isinstance(recording, np.ndarray):
            name = "air.cf32" if np.iscomplexobj(recording) else "air.f32"
            recording.astype("c8" if np.iscomplexobj(recording) else "f4").tofile(name)
            recording = name
        assert main(["fsk", str(recording), *flags.split()]) == status
        return "".join(capfd.readouterr())

    return run


def lines_of(path):
    with open(path) as file:
        return [json.loads(line) for line in file]


def test_a_satellites_audio_to_bits_and_a_summary(fsk, shared_data):
    flags = "--symbol-rate 1200 --carrier 1.7k --mod-index 0.83 --out bits --soft-bits soft --jsonl locks"
    text = fsk(shared_data / "audio/ao27.wav", flags)
    soft = np.fromfile("soft", "<f4")
    assert len(frames_in(soft)) == 3 and np.fromfile("bits", "u1").tobytes() == as_bytes(soft)
    (lock,) = lines_of("locks")
    assert lock["clock_ppm"] == pytest.approx(33_000, abs=4000)  # gr-satellites lists AO-27 at 1240 Bd.
    assert f"carrier {lock['carrier_hz']:.0f} Hz" in text and "warning" not in text


@pytest.mark.parametrize(("sps", "carrier"), [(10, -2500), (384, 3000), (1536, -300_000)])
def test_bursts_from_iq_at_any_rate(fsk, sps, carrier):
    rng = np.random.default_rng(0)
    messages = rng.integers(0, 2, (2, 64))
    waves = [
        modulate([*PREAMBLE, *SYNC, *bits, 0, 1], sps, rng, index=1, carrier=carrier / 1000 + 0.1)
        for bits in messages
    ]
    samples, starts = spaced(waves, sps, rng)
    flags = f"--samp-rate {sps}k --symbol-rate 1000 --carrier {carrier} --sync-word 0x930B51DE --max-bits 64"
    assert "2 bursts" in fsk(
        noisy(samples, sps, 18, rng) + 2, f"{flags} --mod-index 1 --out bits --jsonl bursts"
    )
    assert np.array_equal(np.fromfile("bits", "u1"), messages.ravel())
    for burst, bits, start in zip(lines_of("bursts"), messages, starts, strict=True):
        assert burst["hex"] == np.packbits(bits).tobytes().hex()
        assert burst["sample"] == pytest.approx(start + 56 * sps, abs=0.1 * sps)
        assert burst["carrier_hz"] == pytest.approx(carrier + 100, abs=10)
    assert "try --mod-index 1." in fsk("air.cf32", f"{flags} --mod-index -1")


def data(rng, sps=16, **options):
    return modulate(rng.integers(0, 2, 1500), sps, rng, **options)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda rng: np.zeros(20_000, complex), "silent"),
        (lambda rng: data(rng)[:300], "too short"),
        (lambda rng: noise(20_000, 16, 0, rng), "only noise"),
        (
            lambda rng: noisy(np.exp(2j * np.pi / 64 * np.arange(20_000)), 16, 15, rng),
            "bare carrier at 250 Hz",
        ),
        (lambda rng: noisy(data(rng, carrier=3.05), 16, 20, rng), "try --carrier 30"),
        (lambda rng: noisy(data(rng, index=3), 16, 25, rng), "index seems to be"),
        (lambda rng: noisy(data(rng, 12.8), 16, 25, rng), "seems to be 1250 Bd"),
        (lambda rng: noisy(four_level(1500, 16, 0.5, rng), 16, 25, rng), "four levels"),
        (lambda rng: np.repeat(rng.integers(0, 2, 3000), 5) + 0.1 * rng.standard_normal(15_000), "3200 Bd"),
        (lambda rng: rng.standard_normal(20_000), "only noise"),
    ],
)
def test_it_says_why_it_finds_nothing(fsk, make, cause):
    samples = make(np.random.default_rng(1))
    assert cause in fsk(samples, "--samp-rate 16k --symbol-rate 1000" + " --fm-audio" * np.isrealobj(samples))


@pytest.mark.parametrize(
    ("kind", "flags", "cause"),
    [
        (float, "--samp-rate 8k", "give --carrier"),
        (float, "--samp-rate 8k --carrier 3900", "between 250 and 3750"),
        (float, "--samp-rate 1k --fm-audio", "--symbol-rate must be"),
        (complex, "", "--samp-rate"),
        (complex, "--samp-rate 8k --fm-audio", "mono audio"),
        (complex, "--samp-rate 8k --sync-word 0x2DD4", "--max-bits"),
        (complex, "--samp-rate 8k --mod-index 0", "index"),
        (complex, "--samp-rate 8k --soft-bits air.cf32", "overwrite"),
    ],
)
def test_a_wrong_call_is_named_and_costs_no_output(fsk, tmp_path, kind, flags, cause):
    (tmp_path / "bits").write_text("earlier")
    assert cause in fsk(np.zeros(100, kind), f"--symbol-rate 1000 --out bits {flags}", status=2)
    assert (tmp_path / "bits").read_text() == "earlier"
