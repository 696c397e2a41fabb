# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the flags under which a recording that gave no packets gives some, by trying them on excerpts."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import ble
from .._ble import crc_init_of
from ..ble.protocol.parser import TEST_MODE_ADDRESS, Packet
from ..io.recording import PIECE_SAMPLES
from ..io.samples import FORMATS, SampleFormat
from .monitor import Monitor
from .settings import Settings, hertz

_USUAL_MSPS = (
    (1, 2, 4, 8, 16, 32),
    (2.5, 5, 10, 20, 40, 80),
    (3.125, 6.25, 12.5, 25, 50, 100),
    (3, 6, 12),
    (2.4, 3.2, 56),
    (7.68, 15.36, 30.72, 61.44, 122.88),
)
_LINK_OPTIONS = ("phys", "access_address", "crc_init", "whitening")
_MAX_LINK_SEARCHES, _MAX_CRC_STARTS = 4, 200
_LONGEST_SECONDS = {"S8": 17.1e-3, "S2": 4.6e-3, "1M": 2.2e-3, "2M": 1.1e-3}


@dataclass(frozen=True)
class _Trial:
    """One way to read the excerpt: why the given way would be wrong, and the flags that say so."""

    samples: np.ndarray
    samp_rate: float
    options: dict[str, Any]
    cause: str = ""
    flags: str = ""

    def changed(self, cause: str, flags: str, **options: Any) -> "_Trial":
        return replace(
            self,
            options=self.options | options,
            cause=", and ".join(filter(None, [self.cause, cause])),
            flags=f"{self.flags} {flags}".strip(),
        )

    def receive(self) -> list[Packet]:
        try:
            options: dict[str, Any] = {"detector": "model", "list_size": 1} | self.options
            return list(ble.receive(self.samples, self.samp_rate, bad_crc=True, **options))
        except ValueError:  # This rate does not allow that channel or PHY.
            return []


def _excerpt(monitor: Monitor, sample_format: SampleFormat, samp_rate: float) -> np.ndarray:
    """The start, in case the packets are weak, then the loudest stretch, in case they are rare."""
    stored = memoryview(monitor.start)
    start_bytes = monitor.excerpt_samples * sample_format.sample_bytes
    if len(stored) <= 2 * start_bytes and monitor.samples * monitor.format.sample_bytes == len(stored):
        return sample_format.decode(stored)
    if sample_format != monitor.format:
        monitor = Monitor(sample_format, samp_rate, keep=True)
        step = PIECE_SAMPLES * sample_format.sample_bytes
        for first in range(0, len(stored) - step + 1, step):
            monitor.watch(stored[first : first + step])
    return sample_format.decode(bytes(stored[:start_bytes]) + monitor.loudest)


def _is_plausible(samples: np.ndarray) -> bool:
    """False for integers read as floats, which span every exponent."""
    sizes = np.abs(samples[::7].real)
    sizes = sizes[sizes != 0]
    return bool(sizes.size and np.mean((sizes > 1e-12) & (sizes < 1e12)) > 0.9)


def _burst_offsets(samples: np.ndarray, samp_rate: float) -> list[float]:
    """Where in the band the strongest bursts stand, to the nearest 250 kHz."""
    size = 1 << int(np.ceil(np.log2(samp_rate / 125e3)))
    frames = len(samples) // (8 * size)
    if not frames:
        return []
    rows = samples[: frames * 8 * size].reshape(frames, 8, size)
    parts = np.array_split(rows, 16)  # NumPy transforms in double precision.
    power = np.concatenate([np.mean(np.abs(np.fft.fft(part)) ** 2, axis=1) for part in parts])
    power[~np.isfinite(power)] = 0
    power[:, 0] = 0
    reach = round(375e3 / samp_rate * size)
    profile = sum(np.roll(power, shift, axis=1) for shift in range(-reach, reach + 1))
    strength = np.sort(profile, axis=0)[-4:].mean(axis=0)
    frequencies = np.fft.fftfreq(size, 1 / samp_rate)
    offsets = []
    for _ in range(3):
        near = np.abs(frequencies - frequencies[np.argmax(strength)])
        weights = strength * (near < 0.6e6)
        if not weights.sum() > 0:
            break
        offsets.append(round(float(frequencies @ weights / weights.sum()) / 250e3) * 250e3)
        strength[near < 1.5e6] = 0
    return offsets


def _centre(trial: _Trial) -> float:
    return float(trial.options["freq"] or ble.channel_hz(trial.options["channel"]))


def _retunings(given: _Trial) -> Iterator[_Trial]:
    channel, centre = given.options["channel"], _centre(given)
    if channel is not None and given.options["freq"] is not None:
        yield given.changed("the packets are on other channels", "no --channel", channel=None)
    for offset in _burst_offsets(given.samples, given.samp_rate):
        heard = channel
        if heard is None:
            heard = min(range(40), key=lambda index: abs(ble.channel_hz(index) - centre - offset))
        freq = ble.channel_hz(heard) - offset
        if abs(freq - centre) > 1e5:
            cause = f"the recording is not centred on {centre / 1e6:.7g} MHz"
            yield given.changed(cause, f"--freq {hertz(freq)}", freq=freq, channel=heard)


def _at_rate(given: _Trial, samp_rate: float) -> _Trial:
    cause = f"the sample rate is not {given.samp_rate / 1e6:g} Msps"
    return replace(given.changed(cause, f"--samp-rate {hertz(samp_rate)}"), samp_rate=samp_rate)


def _swapped(given: _Trial, swap_iq: bool) -> _Trial:
    cause, flag = ("are not", "no --swap-iq") if swap_iq else ("are", "--swap-iq")
    return replace(given.changed(f"I and Q {cause} swapped", flag), samples=given.samples.conj())


def _rereadings(given: _Trial, monitor: Monitor, swap_iq: bool) -> Iterator[_Trial]:
    if _is_plausible(given.samples):
        yield given
        yield _swapped(given, swap_iq)

    def size(name: str) -> float:
        return float(np.abs(FORMATS[name].decode(memoryview(monitor.start)[: 1 << 16])).mean())

    # Strong packets decode under the wrong one of cs8 and cu8 too, but every sample is then large.
    for name in ("cf32", "cs16", min("cs8", "cu8", key=size), "cf64", "cs32"):
        if name == monitor.format.name:
            continue
        if _is_plausible(samples := _excerpt(monitor, FORMATS[name], given.samp_rate)):
            trial = given.changed(f"the samples are {name}, not {monitor.format.name}", f"--format {name}")
            yield replace(trial, samples=samples.conj() if swap_iq else samples)


def _rival_trials(given: _Trial, monitor: Monitor, settings: Settings) -> Iterator[Iterable[_Trial]]:
    """Groups of trials, the likelier mistakes first. Strong packets may decode under several of a group."""
    yield _rereadings(given, monitor, settings.swap_iq)
    if not _is_plausible(given.samples):
        return
    if given.options.get("phys"):
        yield [given.changed("the packets use another PHY", "no --phy", phys=None)]
    if "access_address" in given.options or "crc_init" in given.options:
        defaults = {"access_address": 0x8E89BED6, "crc_init": 0x555555}
        yield [given.changed("the packets are advertising", "no --access-address or --crc-init", **defaults)]
    flags = f"--access-address {TEST_MODE_ADDRESS} --whitening off"
    test_mode = {"access_address": int(TEST_MODE_ADDRESS, 16), "whitening": "off"}
    yield [given.changed("the transmitter is in Direct Test Mode", flags, **test_mode)]
    yield _retunings(given)
    # Rates an octave apart are rivals: at twice the true rate LE 1M decodes as LE 2M.
    for family in _USUAL_MSPS:
        yield (_at_rate(given, msps * 1e6) for msps in family if abs(msps * 1e6 - given.samp_rate) > 1)


def _merit(outcome: tuple[_Trial, list[Packet]]) -> tuple[int, int, int]:
    good = [packet for packet in outcome[1] if packet["crc_ok"]]
    packets = good or outcome[1]
    unusual = sum(packet["phy"] == "2M" for packet in packets)
    return len(good), len(packets), -unusual


def _other_link(trial: _Trial, failures: list[Packet]) -> _Trial | None:
    """Packets are found but fail: tries every whitening on the strongest, then looks for a CRC start."""
    packet = max(failures, key=lambda failure: failure["snr_db"])
    margin = round(1e-3 * trial.samp_rate)
    end = packet["sample"] + round(_LONGEST_SECONDS[packet["phy"]] * trial.samp_rate) + margin
    heard, centre = packet["channel"], _centre(trial)
    burst = replace(trial, samples=trial.samples[max(packet["sample"] - margin, 0) : end])
    whitenings: list[int | str] = ["off", 37, 38, 39, *range(37)]
    for whitening in whitenings:
        attempt = burst.changed("", "", whitening=whitening, channel=heard, freq=centre)
        if not any(found["crc_ok"] for found in attempt.receive()):
            continue
        if isinstance(whitening, str):
            return trial.changed("the packets are not whitened", "--whitening off", whitening="off")
        if whitening == heard:
            return trial.changed("the packets are whitened as usual", "--whitening auto", whitening="auto")
        flags = f"--whitening {whitening}"
        if trial.options.get("whitening", "auto") == "auto":
            tuning = [f"--channel {whitening}"] if trial.options["channel"] is not None else []
            if trial.options["freq"] is not None:
                tuning.append(f"--freq {hertz(centre + ble.channel_hz(whitening) - ble.channel_hz(heard))}")
            flags = " ".join(tuning)
            trial = replace(trial, flags="") if trial.flags.startswith("--freq") else trial
        return trial.changed(
            f"the packets are whitened for channel {whitening}, not {heard}",
            flags,
            whitening=whitening,
            channel=heard,
            freq=centre,
        )
    # One packet, however often repeated, fits some start value. Two that differ and agree are evidence.
    distinct = {failure["pdu"]: failure["crc"] for failure in failures[:_MAX_CRC_STARTS]}
    starts = Counter(crc_init_of(bytes.fromhex(pdu), bytes.fromhex(crc)) for pdu, crc in distinct.items())
    start, agreeing = starts.most_common(1)[0]
    # The same wrong bit in two packets of one length gives the same start too, so most must agree.
    if agreeing > max(len(distinct) // 2, 1):
        return trial.changed("the CRC has another start value", f"--crc-init {start:06x}", crc_init=start)
    return None


def _verdict(trial: _Trial, packets: list[Packet]) -> str | None:
    good = sum(packet["crc_ok"] for packet in packets)
    if not (good and trial.flags):
        return None
    which = "Packets" if 2 * good > len(packets) else f"In an excerpt, {good} of {len(packets)} packets"
    return f"Likely cause: {trial.cause}. {which} decode with {trial.flags}."


def _as_given(monitor: Monitor, samp_rate: float, freq: float | None, settings: Settings) -> _Trial:
    samples = _excerpt(monitor, monitor.format, samp_rate)
    options = {key: value for key, value in settings.receiver.items() if key in _LINK_OPTIONS}
    options |= {"channel": settings.channel, "freq": freq}
    return _Trial(samples.conj() if settings.swap_iq else samples, samp_rate, options)


def diagnose_swap(monitor: Monitor, samp_rate: float, freq: float | None, settings: Settings) -> str | None:
    """A strong S=8 packet may decode with I and Q swapped, but then seems far weaker than it is."""
    given = _as_given(monitor, samp_rate, freq, settings)
    swapped = _swapped(given, settings.swap_iq)
    packets = swapped.receive()
    before, after = (
        max((packet["snr_db"] for packet in found if packet["crc_ok"]), default=-np.inf)
        for found in (given.receive(), packets)
    )
    return _verdict(swapped, packets) if after > before else None


def diagnose(monitor: Monitor, samp_rate: float, freq: float | None, settings: Settings) -> str | None:
    """A sentence that names the cause and flags that were seen to give a good CRC."""
    given = _as_given(monitor, samp_rate, freq, settings)
    link_searches = 0
    with np.errstate(all="ignore"):
        for rivals in _rival_trials(given, monitor, settings):
            outcomes = ((trial, trial.receive()) for trial in rivals)
            trial, packets = max(outcomes, key=_merit, default=(given, []))
            has_failures_only = packets and not any(packet["crc_ok"] for packet in packets)
            if has_failures_only and link_searches < _MAX_LINK_SEARCHES:
                link_searches += 1
                if other := _other_link(trial, packets):
                    trial, packets = other, other.receive()
            if verdict := _verdict(trial, packets):
                return verdict
    return None
