# SPDX-License-Identifier: GPL-3.0-or-later
"""What setting up any radio takes. Every refusal is a ValueError that says what to do."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NamedTuple

from .request import OVERALL, RadioRequest

# Noise stays a few steps above the 8-bit floor, and a phone on the desk does not clip.
_HACKRF_GAINS = {"AMP": 0.0, "LNA": 32.0, "VGA": 24.0}
_HACKRF_MOST = {"AMP": 14, "LNA": 40, "VGA": 62}
_DEFAULT_SHARE_OF_GAIN = 0.6
_TUNING_TOLERANCE = 0.5e6


class OpenRadio(NamedTuple):
    block: Any
    samp_rate: float
    freq: float
    about: str
    bandwidth: float | None = None
    notes: Sequence[str] = ()


def one_line(error: Exception) -> str:
    return " ".join(str(error).replace("----->", "").split())


def import_component(component: str) -> Any:
    try:
        return import_module(f"gnuradio.{component}")
    except ImportError as error:
        raise ValueError(
            f"this GNU Radio lacks gr-{component} ({error}): install a build that has it"
        ) from None


def _hackrf_stages(overall: float | None) -> dict[str, float]:
    """SoapyHackRF's own split turns the amplifier on from 52 dB, where a strong signal can destroy it."""
    if overall is None:
        return _HACKRF_GAINS
    if not 0 <= overall <= (most := sum(_HACKRF_MOST.values())):
        raise ValueError(f"the overall gain must be from 0 to {most} dB, not {overall:g}")
    amp = _HACKRF_MOST["AMP"] if overall > most - _HACKRF_MOST["AMP"] else 0
    # In the default's proportion, and in the stages' steps of 8 and 2 dB.
    share = _HACKRF_GAINS["LNA"] / (_HACKRF_GAINS["LNA"] + _HACKRF_GAINS["VGA"])
    lna = min(8 * round((overall - amp) * share / 8), _HACKRF_MOST["LNA"])
    return {"AMP": amp, "LNA": lna, "VGA": 2 * round((overall - amp - lna) / 2)}


def set_gains(
    gains: dict[str, float],
    names: list[str],
    limits: Callable[..., tuple[float, float]],
    apply: Callable[..., None],
    notes: list[str],
) -> str:
    """limits and apply take a stage's name first, or none for the overall gain."""
    stages = {name.lower(): name for name in names}
    if unknown := [name for name in gains if name != OVERALL and name.lower() not in stages]:
        raise ValueError(
            f"the radio has no gain named {unknown[0]}: it has {', '.join(names) or 'only an overall one'}"
        )
    wanted = {stages.get(name.lower(), OVERALL): gain for name, gain in gains.items()}
    if set(_HACKRF_GAINS) <= set(names):
        wanted = _hackrf_stages(wanted.pop(OVERALL, None)) | wanted
        if wanted["AMP"] > 0:
            notes.append("The HackRF's 14 dB amplifier is on: a signal above -5 dBm can damage it.")
    elif OVERALL not in wanted and (span := limits())[1] > span[0]:
        wanted[OVERALL] = round(span[0] + _DEFAULT_SHARE_OF_GAIN * (span[1] - span[0]))
    for name, gain in sorted(wanted.items()):  # The overall gain first, for it moves every stage.
        stage = [name] if name else []
        low, high = limits(*stage)
        if not low <= gain <= high:
            raise ValueError(
                f"the {name or 'overall'} gain must be from {low:g} to {high:g} dB, not {gain:g}"
            )
        apply(*stage, gain)
    return ",".join(f"{name}={gain:g}".removeprefix("=") for name, gain in sorted(wanted.items()))


def antenna_named(wanted: str, names: list[str]) -> str:
    for name in names:
        if name.lower() == wanted.lower():
            return name
    raise ValueError(f"the radio has no antenna {wanted}: it has {', '.join(names) or 'none to choose'}")


def nominal_freq(request: RadioRequest) -> float:
    # A HackRF has no frequency correction of its own, so every radio is tuned to make up for the error.
    return request.freq / (1 + request.ppm * 1e-6)


def opened(request: RadioRequest, block: Any, rate: float, tuned: float, name: str, gains: str) -> OpenRadio:
    freq = tuned * (1 + request.ppm * 1e-6)
    if abs(freq - request.freq) > _TUNING_TOLERANCE:
        raise ValueError(
            f"the radio tuned to {freq / 1e6:g} MHz: use one that covers {request.freq / 1e6:g} MHz"
        )
    # Drivers round to a hertz or so.
    freq = request.freq if abs(freq - request.freq) < 100 else freq
    rate = request.samp_rate if abs(rate - request.samp_rate) < 1 else rate
    return OpenRadio(block, rate, freq, f"{name}, gain {gains} dB" if gains else name)
