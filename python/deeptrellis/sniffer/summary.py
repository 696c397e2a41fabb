# SPDX-License-Identifier: GPL-3.0-or-later
"""What a run saw and, if that was no packet, what to try."""

import math
from collections import Counter
from collections.abc import Iterator

from ..ble.protocol.advertising import FIRST_PRIMARY_CHANNEL
from ..io.recording import Recording
from .diagnosis import diagnose, diagnose_swap
from .monitor import Monitor
from .reception import Reception
from .settings import hertz

PHYS = ("1M", "2M", "S2", "S8")
_NOTABLE_CLIPPING = 1e-3
_FEWEST_NOISE_STEPS = 0.7  # Rounding then costs 0.8 dB, and soon far more.
_ROOMY_PEAK = 32  # In steps. A higher one leaves little room for more gain.
_NOTABLE_PHASE_NOISE, _COSTLY_PHASE_NOISE = 0.1, 0.3
_SHORTEST_PACKET = 44e-6


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def band(reception: Reception) -> str:
    channels = reception.channels
    centre = "" if reception.source.freq is None else f" around {reception.source.freq / 1e6:.7g} MHz"
    listed = "all 40 channels" if len(channels) == 40 else ", ".join(map(str, channels))
    noun = "" if len(channels) == 40 else "channel " if len(channels) == 1 else "channels "
    antennas = ", two antennas" * (reception.monitor.antennas > 1)
    return f"{reception.samp_rate / 1e6:.7g} Msps{centre}{antennas}, {noun}{listed}"


def _totals(reception: Reception, stats: dict[str, int]) -> list[str]:
    by_phy: Counter[str] = Counter()
    by_channel: Counter[int] = Counter()
    for (channel, phy), count in reception.packets.items():
        by_phy[phy] += count
        by_channel[channel] += count
    phys = ", ".join(f"{by_phy[phy]:,} {phy}" for phy in PHYS if by_phy[phy])
    found = f"{counted(by_phy.total(), 'packet')} ({phys})" if phys else "No packets"
    lines = [f"{found} and {counted(stats['crc_failures'], 'CRC failure')} in {reception.seconds:.3f} s."]
    if len(reception.channels) > 1 and by_channel:
        lines.append(
            f"By channel: {', '.join(f'{n}: {count:,}' for n, count in sorted(by_channel.items()))}."
        )
    if aliases := sum(count for channel, count in by_channel.items() if channel not in reception.channels):
        lines.append(f"{counted(aliases, 'packet')} folded in from beyond the band, and marked as aliases.")
    if stats["pointers"]:
        lines.append(
            f"{counted(stats['pointers'], 'auxiliary pointer')}: {stats['pointers_followed']:,} followed, "
            f"{stats['pointers_out_of_band']:,} out of the band."
        )
    if reception.filter.left_out:
        lines.append(f"{counted(reception.filter.left_out, 'packet')} left out by the filters.")
    return lines


def _network(reception: Reception, stats: dict[str, int]) -> Iterator[str]:
    options = reception.settings.receiver
    if 100 * stats.get("unsearched_us", 0) > stats.get("busy_us", 0):
        cause = ", to keep up." if stats["shed"] else ": the search had been finding none there."
        share = stats["unsearched_us"] / stats["busy_us"]
        yield f"{share:.0%} of the air under other signals went unsearched for hidden packets{cause}"
    if not (stats["learned"] or options.get("model") or options.get("sidecar")):
        return
    model, swaps = options.get("model") or "the shipped model", stats["model_swaps"]
    if swaps:
        model = f"version {stats['model_version']} from the sidecar, after {counted(swaps, 'swap')}"
    parts = [f"The network ({model}) decoded {counted(stats['learned'], 'packet')}"]
    parts += [f"{stats['hidden']:,} found under another signal"] * bool(stats["hidden"])
    parts += [f"{stats['learned_after_swap']:,} after the first swap"] * bool(swaps)
    yield "; ".join(parts) + "."


def _links(reception: Reception, stats: dict[str, int]) -> Iterator[str]:
    if stats["links"]:
        found = f", {stats['links_found']:,} of them found already running" if stats["links_found"] else ""
        yield f"{counted(stats['links'], 'link')} followed{found}."
    if stats["links_dropped"]:
        yield (
            f"{counted(stats['links_dropped'], 'link')} dropped to make room for new ones; those that never "
            "sent a packet go first."
        )
    if not reception.settings.receiver.get("find_links"):
        if stats["unexplained_bursts"]:
            yield (
                f"{counted(stats['unexplained_bursts'], 'unexplained burst')} on data channels: if they "
                "belong to connections that were already running, --find-links finds those."
            )
    elif min(reception.channels) >= FIRST_PRIMARY_CHANNEL:
        yield "--find-links needs a data channel (0 to 36), and none was received."
    elif not stats["links_found"]:
        yield f"No running link was found in {counted(stats['unexplained_bursts'], 'unexplained burst')}."


def _phase_noise(stats: dict[str, int]) -> Iterator[str]:
    if (noise := stats.get("phase_noise_mrad", 0) / 1000) >= _NOTABLE_PHASE_NOISE:
        cost = ", which costs sensitivity: an external clock or another radio may help"
        yield f"The radio's phase noise is {noise:.2f} rad RMS{cost * (noise >= _COSTLY_PHASE_NOISE)}."


def _losses(reception: Reception, stats: dict[str, int]) -> list[str]:
    source, lines = reception.source, []
    if stats["truncated"]:
        lines.append(f"{counted(stats['truncated'], 'packet')} cut off by the end of the input or by a gap.")
    if stats["nonfinite"]:
        lines.append(f"{counted(stats['nonfinite'], 'NaN or infinite sample')} taken as zero.")
    if stats["shed"]:
        lines.append(f"{counted(stats['shed'], 'burst')} given less effort, to keep up.")
    if stats["shed_samples"]:
        lines.append(
            f"To keep up, work was shed for {stats['shed_samples'] / reception.samp_rate:.1f} s: lower "
            "--samp-rate, name fewer PHYs or close other programs."
        )
    if isinstance(source, Recording):
        lines += source.flaws()
    return lines


def _levels(reception: Reception) -> Iterator[str]:
    monitor, source = reception.monitor, reception.source
    is_live = not isinstance(source, Recording)
    if (clipped := monitor.clipped) > _NOTABLE_CLIPPING:
        yield f"Clipping in {clipped:.1%} of the samples: lower the radio's gain to receive weak packets."
    elif (
        0 < monitor.peak < _ROOMY_PEAK * monitor.step and (steps := monitor.noise_steps) < _FEWEST_NOISE_STEPS
    ):
        cure = "raise --gain, or give --gain auto" if is_live else "record with more gain"
        yield f"The noise is {steps:.1f} of the converter's steps, so rounding hides weak packets: {cure}."
    is_12_bits = monitor.clipping_bits == 12 or (reception.filter.left_out and monitor.peak <= 1 / 16)
    if not is_live and source.format.name == "cs16" and is_12_bits:
        yield (
            "The samples fit in 12 bits. If they are a bladeRF's, levels read 24 dB low without --format "
            "sc16q11."
        )


def _level_advice(monitor: Monitor, is_live: bool) -> str | None:
    if not monitor.peak:
        return "The samples are all zero: check the radio or the program that supplied them."
    if not is_live and monitor.peak > 1e12:
        return "Values this large mean that the samples are not floats: try --format cs16, cs8, cu8 or cf64."
    if monitor.peak < 3 * monitor.step < math.inf or (is_live and monitor.level_db < -70):
        return "The level is very low: raise the radio's gain (--gain) and check the antenna."
    return None


def _doubts(reception: Reception) -> Iterator[str]:
    """Wrong settings under which some packets decode all the same."""
    name, monitor = reception.source.format.name, reception.monitor
    if not isinstance(reception.source, Recording):
        return
    if name in ("cs8", "cu8") and monitor.level_db > 0:
        yield f"The samples lie near full scale: they may be {'cu8' if name == 'cs8' else 'cs8'} (--format)."
    if reception.packets and all(channel >= 37 and phy == "2M" for channel, phy in reception.packets):
        yield (
            "Devices do not send LE 2M on channels 37 to 39: these may be LE 1M packets, recorded at "
            f"--samp-rate {hertz(reception.samp_rate / 2)}."
        )


def _general_advice(stats: dict[str, int], is_live: bool) -> str:
    if stats["crc_failures"]:
        return (
            "Packets were found but failed their CRC. They may be too weak; else check the channel "
            "(--channel, --freq), --whitening and --crc-init. --bad-crc shows them."
        )
    if is_live:
        return "Check the antenna (--antenna), --gain and --ppm, and listen to channel 37, 38 or 39."
    if stats["truncated"]:
        return "Record for longer: a Coded packet lasts up to 17 ms."
    return (
        "If there should be packets, try another format (--format), rate (--samp-rate), channel "
        "(--channel, --freq) or --access-address, or swapped I and Q (--swap-iq)."
    )


def _advice(reception: Reception, stats: dict[str, int], thorough: bool) -> Iterator[str]:
    monitor, source = reception.monitor, reception.source
    is_live = not isinstance(source, Recording)
    if monitor.samples < _SHORTEST_PACKET * reception.samp_rate:
        yield f"The input is {'too short to hold a packet' if monitor.samples else 'empty'}."
        return
    yield (
        f"Saw {monitor.samples:,} samples at a level of {monitor.level_db:.1f} dBFS, {monitor.clipped:.1%} "
        f"clipping, {counted(stats['syncs'], 'sync')} and {counted(stats['crc_failures'], 'CRC failure')}."
    )
    diagnosis = None
    if thorough and not is_live:
        yield "Trying other settings..."
        diagnosis = diagnose(monitor, reception.samp_rate, source.freq, reception.settings)
    yield diagnosis or _level_advice(monitor, is_live) or _general_advice(stats, is_live)


def summarise(reception: Reception, *, thorough: bool) -> Iterator[str]:
    """thorough allows some seconds of trying other settings on a recording that gave no packets."""
    stats = reception.stats()
    yield from _totals(reception, stats)
    yield from _network(reception, stats)
    yield from _links(reception, stats)
    yield from reception.findings.lines()
    yield from _phase_noise(stats)
    yield from reception.antenna_shares.lines()
    yield from _losses(reception, stats)
    yield from _levels(reception)
    yield from _doubts(reception)
    if not reception.packets and not reception.error:
        yield from _advice(reception, stats, thorough)
    elif thorough and {phy for _, phy in reception.packets} == {"S8"}:
        tuning = reception.samp_rate, reception.source.freq
        yield from filter(None, [diagnose_swap(reception.monitor, *tuning, reception.settings)])
