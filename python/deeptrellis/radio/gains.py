# SPDX-License-Identifier: GPL-3.0-or-later
"""A radio's gains, as it really takes them."""

from collections.abc import Callable

from .request import OVERALL

# Each stage's step and most, in dB.
HACKRF_STAGES = {"LNA": (8, 40), "AMP": (14, 14), "VGA": (2, 62)}
# Noise stays a few steps above the 8-bit floor, and a phone on the desk does not clip.
_HACKRF_GAINS = {"AMP": 0.0, "LNA": 32.0, "VGA": 24.0}
_HACKRF_AMP = HACKRF_STAGES["AMP"][1]
_HACKRF_WITHOUT_AMP = HACKRF_STAGES["LNA"][1] + HACKRF_STAGES["VGA"][1]
_DEFAULT_SHARE_OF_GAIN = 0.6


def _check(name: str, gain: float, low: float, high: float) -> None:
    if not low <= gain <= high:
        raise ValueError(f"the {name or 'overall'} gain must be from {low:g} to {high:g} dB, not {gain:g}")


def _hackrf_split(gain: float) -> dict[str, float]:
    """Between the LNA and the VGA, in the default's proportion and in their steps."""
    share = _HACKRF_GAINS["LNA"] / (_HACKRF_GAINS["LNA"] + _HACKRF_GAINS["VGA"])
    lna = min(8 * round(gain * share / 8), HACKRF_STAGES["LNA"][1])
    return {"LNA": lna, "VGA": 2 * round((gain - lna) / 2)}


def _hackrf_stages(overall: float | None) -> dict[str, float]:
    """SoapyHackRF's own split turns the amplifier on from 52 dB, where a strong signal can destroy it."""
    if overall is None:
        return _HACKRF_GAINS
    _check(OVERALL, overall, 0, _HACKRF_WITHOUT_AMP + _HACKRF_AMP)
    amp = _HACKRF_AMP if overall > _HACKRF_WITHOUT_AMP else 0
    return {"AMP": amp, **_hackrf_split(overall - amp)}


class Gains:
    """limits and apply take a stage's name, or OVERALL. apply returns the gain that the radio took."""

    def __init__(
        self,
        names: list[str],
        limits: Callable[[str], tuple[float, float]],
        apply: Callable[[str, float], float],
    ) -> None:
        self.is_hackrf = set(HACKRF_STAGES) <= set(names)
        self._names, self._limits, self._apply = names, limits, apply
        self._taken: dict[str, float] = {}

    def __str__(self) -> str:
        return ",".join(f"{name}={gain:g}".removeprefix("=") for name, gain in sorted(self._taken.items()))

    def _put(self, gains: dict[str, float]) -> None:
        taken = {}
        for name, gain in sorted(gains.items()):  # The overall gain first, for it moves every stage.
            taken[name] = round(self._apply(name, gain), 2)
        self._taken = self._taken | taken

    def set(self, gains: dict[str, float]) -> list[str]:
        """Stages that are not named get their defaults. Returns notes for the user."""
        stages = {name.lower(): name for name in self._names}
        if unknown := [name for name in gains if name != OVERALL and name.lower() not in stages]:
            offered = ", ".join(self._names) or "only an overall one"
            raise ValueError(f"the radio has no gain named {unknown[0]}: it has {offered}")
        wanted = {stages.get(name.lower(), OVERALL): gain for name, gain in gains.items()}
        if self.is_hackrf:
            wanted = _hackrf_stages(wanted.pop(OVERALL, None)) | wanted
        elif OVERALL not in wanted and (span := self._limits(OVERALL))[1] > span[0]:
            wanted[OVERALL] = round(span[0] + _DEFAULT_SHARE_OF_GAIN * (span[1] - span[0]))
        for name, gain in wanted.items():
            _check(name, gain, *self._limits(name))
        notes = self._round_for_hackrf(wanted) if self.is_hackrf else []
        self._put(wanted)
        return notes

    @staticmethod
    def _round_for_hackrf(wanted: dict[str, float]) -> list[str]:
        notes = []
        for name, (step, _) in HACKRF_STAGES.items():
            gain = step * (wanted[name] > 0 if name == "AMP" else wanted[name] // step)
            if gain != wanted[name]:
                notes.append(
                    f"The {name} has steps of {step} dB: it is set to {gain:g}, not {wanted[name]:g}."
                )
            wanted[name] = gain
        if wanted["AMP"]:
            notes.append("The HackRF's 14 dB amplifier is on: a signal above -5 dBm can damage it.")
        return notes

    def repeat(self) -> None:
        """SoapyHackRF turns its amplifier on only while it streams."""
        if self.is_hackrf:
            self._put(self._taken)

    @property
    def adjustable(self) -> float:
        """The part of the gain that adjust() sets: all but a HackRF's amplifier."""
        return self._taken["LNA"] + self._taken["VGA"] if self.is_hackrf else self._taken.get(OVERALL, 0.0)

    @property
    def adjustable_limits(self) -> tuple[float, float]:
        return (0, _HACKRF_WITHOUT_AMP) if self.is_hackrf else self._limits(OVERALL)

    def adjust(self, gain: float) -> None:
        self._put(_hackrf_split(gain) if self.is_hackrf else {OVERALL: gain})
