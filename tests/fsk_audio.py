# SPDX-License-Identifier: GPL-3.0-or-later
"""AX.25 as a receiver's audio, and Dire Wolf to compare with.

Run as a program, it prints the table of docs/gfsk.md:

    python tests/fsk_audio.py ../shared/data/audio
"""

import binascii
import re
import subprocess
import sys
import tempfile
import wave
from pathlib import Path

import numpy as np
from fsk_air import modulate, noisy, spaced
from gnuradio import deeptrellis as dt
from scipy import signal
from scipy.io import wavfile

FLAG = "01111110"
AFSK = {"bt": 1000, "mod_index": 1000 / 1200, "audio_carrier": 1700 / 1200}
# Each recording's symbol rate, and some samples that are all signal.
RECORDINGS = {
    "ao27": (1200, (0, 100_000)),
    "chomptt": (1200, (22_000, 60_000)),
    "tigrisat": (9600, (27_000, 55_000)),
}
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _check_sequence(data):
    crc = binascii.crc_hqx(data.translate(_MIRRORED), 0xFFFF) ^ 0xFFFF
    return crc.to_bytes(2, "big").translate(_MIRRORED)


def random_frame(rng, length=50):
    header = bytes(byte << 1 for byte in b"APRS  0N0CALL") + b"\x61\x03\xf0"
    return header + bytes(rng.integers(48, 123, length - len(header), np.uint8))


def line_bits(frame, *, scrambled=False, flags=12):
    text = "".join(f"{byte:08b}"[::-1] for byte in frame + _check_sequence(frame))
    bits = [int(bit) for bit in FLAG * flags + text.replace("11111", "111110") + FLAG * 2]
    for at in range(17, len(bits) if scrambled else 0):
        bits[at] ^= bits[at - 12] ^ bits[at - 17]
    return np.cumsum(1 - np.array(bits)) % 2


def frames_in(soft, *, scrambled=False):
    bits = np.uint8(np.asarray(soft) > 0)
    bits = 1 ^ bits[1:] ^ bits[:-1]
    if scrambled:
        bits = bits[17:] ^ bits[5:-12] ^ bits[:-17]
    texts = (part.replace(b"111110", b"11111") for part in bytes(bits + 48).split(FLAG.encode()))
    whole = (np.frombuffer(text, np.uint8) - 48 for text in texts if len(text) % 8 == 0 and len(text) >= 136)
    frames = (np.packbits(bits, bitorder="little").tobytes() for bits in whole)
    return [frame[:-2] for frame in frames if _check_sequence(frame[:-2]) == frame[-2:]]


def twisted(audio, rate, twist_db):
    """Through a filter that leaves 2200 Hz that much above 1200 Hz, and is flat beyond 900 and 2500 Hz."""
    size = 1 << len(audio).bit_length()
    slope = np.clip(np.fft.rfftfreq(size, 1 / rate) - 1700, -800, 800) / 1000
    gains = 10 ** (twist_db * slope / 20) / np.sqrt(np.cosh(twist_db * np.log(10) / 20))
    return np.fft.irfft(np.fft.rfft(audio, size) * gains)[: len(audio)]


def afsk(frame, rate, rng, *, flags=12, offset_hz=0.0, shift_hz=1000, **faults):
    """Bell 202 tones with a power of 1."""
    options = {"bt": 1000, "index": shift_hz / 1200, "carrier": (1700 + offset_hz) / 1200}
    return np.sqrt(2) * modulate(line_bits(frame, flags=flags), rate / 1200, rng, **options, **faults).real


def hiss(count, sps, esn0_db, rng):
    """For real audio with a power of 1."""
    return np.sqrt(sps / 2 / 10 ** (esn0_db / 10)) * rng.standard_normal(count)


def discriminator(samples, sps, cutoff):
    """An FM receiver whose filter ends `cutoff` symbol rates from its centre. It gives symbol rates."""
    if cutoff < sps / 2:
        samples = signal.oaconvolve(samples, signal.firwin(int(6 * sps) | 1, cutoff, fs=sps), "same")
    return np.angle(samples[1:] * samples[:-1].conj()) * sps / (2 * np.pi)


def our_frames(audio, rate, baud):
    if baud == 1200:
        return frames_in(dt.demodulate_gfsk(audio, rate / baud, **AFSK))
    return frames_in(dt.demodulate_gfsk(audio, rate / baud, fm_audio=True), scrambled=True)


def dire_wolf(audio, rate, baud):
    """How many frames `atest` reads with several slicers, which is its best short of guessing bits."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "audio.wav"
        wavfile.write(path, rate, np.int16(np.r_[audio, np.zeros(rate // 10)] * (16_000 / abs(audio).max())))
        words = ["atest", "-B", str(baud), "-P", "E+" if baud == 1200 else "+", path]
        output = subprocess.run(words, capture_output=True, check=True).stdout
    return int(re.search(rb"(\d+) packets decoded", output)[1])


def _among_noise(waves, sps, rng):
    return spaced([each.astype(np.complex64) for each in waves], sps, rng)[0]


def _filtered(audio, rate, faults):
    for kind in ("lowpass", "highpass"):
        if kind in faults:
            audio = signal.lfilter(*signal.butter(1, faults[kind], kind, fs=rate), audio)
    if "hum" in faults:
        audio = audio + faults["hum"] * audio.std() * np.sin(2 * np.pi * 50 * np.arange(len(audio)) / rate)
    if "clip" in faults:
        audio = np.clip(audio, *np.quantile(audio, [faults["clip"], 1 - faults["clip"]]))
    return audio


def _some(faults, rng):
    return {name: round(rng.uniform(*limits), 3) for name, limits in faults.items() if rng.uniform() < 0.3}


def _frames(count, rng):
    return [random_frame(rng, rng.choice([17, 30, 60, 120])) for _ in range(count)]


def faulty_afsk(rng, count=6):
    """Audio of frames with a random mix of faults, its rate, and the faults."""
    rate, esn0_db = int(rng.choice([8000, 11025, 22050])), rng.choice([11, 14, 18, 40])
    sent = {"clock": (-0.03, 0.03), "wander": (0, 0.006), "walk": (0, 0.7), "offset_hz": (-120, 120)}
    sent = _some({**sent, "shift_hz": (800, 1250)}, rng) | {"flags": int(rng.choice([2, 4, 12, 30]))}
    faults = {"twist": (-15, 15), "late_twist": (-12, 12), "keyed_twist": (-12, 12), "fading": (0, 0.7)}
    faults |= {"fm": (0.5, 1.5), "hum": (0, 1), "clip": (0, 0.3), "highpass": (50, 900), "clicks": (0, 20)}
    faults = _some(faults, rng)
    audio = _among_noise(
        [afsk(frame, rate, rng, **sent) for frame in _frames(count, rng)], rate / 1200, rng
    ).real
    is_on = np.convolve(abs(audio), np.ones(3), "same") > 0
    if "keyed_twist" in faults:
        audio = audio * 10 ** (faults["keyed_twist"] / 40 * _tone(audio, rate))
    audio = twisted(audio, rate, faults.get("twist", 0))
    audio *= 1 + faults.get("fading", 0) * np.sin(2 * np.pi * 3 * np.arange(len(audio)) / rate)
    if "fm" in faults:
        phase = np.cumsum(audio) * faults["fm"] * 2 * np.pi * 1200 / rate * 0.7
        audio = discriminator(
            noisy(is_on * np.exp(1j * phase), rate / 1200, esn0_db + 3, rng), rate / 1200, 5
        )
    else:
        audio = audio + hiss(len(audio), rate / 1200, esn0_db, rng)
    audio[rng.uniform(size=len(audio)) < faults.get("clicks", 0) / rate] += 6 * audio.std()
    audio = _filtered(twisted(audio, rate, faults.get("late_twist", 0)), rate, faults)
    return audio, rate, {"esn0_db": esn0_db, **sent, **faults}


def _tone(audio, rate):
    """About 1 during the upper tone, and -1 during the lower."""
    phase = np.unwrap(np.angle(signal.hilbert(audio, 1 << len(audio).bit_length())[: len(audio)]))
    return np.clip((np.gradient(phase) * rate / (2 * np.pi) - 1700) / 500, -1, 1)


def faulty_fm_audio(rng, count=8):
    """The same for 9600 Bd through a discriminator."""
    rate, esn0_db = int(rng.choice([44100, 48000])), rng.choice([14, 17, 22, 40])
    sent = {"clock": (-0.02, 0.02), "wander": (0, 0.006), "bt": (0.3, 2), "index": (0.3, 1.2)}
    sent, flags, sps = _some(sent, rng), int(rng.choice([4, 6, 12, 30])), rate / 9600
    faults = {"lowpass": (1500, 8000), "highpass": (10, 300), "hum": (0, 0.3), "clip": (0, 0.3)}
    faults = _some(faults | {"offset": (0, 0.3), "hiss_db": (10, 20), "squelch": (1, 1)}, rng)
    waves = [
        modulate(bits, sps, rng, carrier=faults.get("offset", 0) * rng.uniform(-1, 1), **sent)
        for bits in (line_bits(frame, scrambled=True, flags=flags) for frame in _frames(count, rng))
    ]
    samples, index = _among_noise(waves, sps, rng), sent.get("index", 0.5)
    audio = discriminator(noisy(samples, sps, esn0_db, rng), sps, 0.8 + index / 4)
    if "squelch" in faults:
        audio *= abs(samples[1:]) > 0
    audio = audio + hiss(len(audio), sps, faults.get("hiss_db", 99), rng) * index / 2
    audio = _filtered(audio, rate, faults) * rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 4)
    return audio, rate, {"esn0_db": esn0_db, "flags": flags, **sent, **faults}


def recording(folder, name):
    """A satellite's audio with a power of 1 during its frames, its rate and its symbol rate."""
    with wave.open(str(folder / f"{name}.wav")) as file:
        audio = np.frombuffer(file.readframes(file.getnframes()), "<i2").astype(float)
    baud, during = RECORDINGS[name]
    audio = (audio - audio[slice(*during)].mean()) / audio[slice(*during)].std()
    return audio, 48_000, baud


def _half_point(receive, audio, rate, baud, frames, copies):
    """The Es/N0 of the added noise at which half of the frames are left."""
    audio, before = np.tile(audio, copies), 0
    for esn0_db in np.arange(6, 30, 1.5):
        noise = hiss(len(audio), rate / baud, esn0_db, np.random.default_rng(0))
        share = receive(audio + noise, rate, baud) / (frames * copies)
        if share >= 0.5:
            return f"{np.interp(0.5, [before, share], [esn0_db - 1.5, esn0_db]):.1f}"
        before = share
    return "never"


def _report(folder):
    receivers = {"ours": lambda *audio: len(our_frames(*audio)), "Dire Wolf": dire_wolf}
    rng, cases = np.random.default_rng(0), {}
    for name, frames in (("ao27", 3), ("chomptt", 2), ("tigrisat", 4)):
        audio, rate, baud = recording(folder, name)
        cases[name] = (signal.resample_poly(audio, 1, 4), rate // 4) if baud == 1200 else (audio, rate)
        cases[name] += (baud, frames, 24 // frames)
    made = _among_noise([afsk(random_frame(rng), 12_000, rng) for _ in range(40)], 10, rng).real
    for twist_db in (0, 9, -15):
        cases[f"twist {twist_db}"] = twisted(made, 12_000, twist_db), 12_000, 1200, 40, 1
    for name, case in cases.items():
        print(name, {receiver: _half_point(receive, *case) for receiver, receive in receivers.items()})
    for receiver, receive in receivers.items():
        late = _half_point(
            lambda audio, *rates, receive=receive: receive(twisted(audio, 12_000, -15), *rates),
            *cases["twist 0"],
        )
        print("twist -15 after the noise", receiver, late)


if __name__ == "__main__":
    _report(Path(sys.argv[1]))
