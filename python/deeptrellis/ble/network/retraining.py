# SPDX-License-Identifier: GPL-3.0-or-later
"""Retraining a Bluetooth network on a site's own air. The sidecar and `train ble --recording` both run this.

Labels cost nothing: packets of our own are added to the recorded air. They exist only here, and no receiver
ever sees them.
"""

import time
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pmt
import torch

from ... import pdu
from ..._ble import DEFAULT_LIST_SIZE
from ..._ble_receiver import Attempt
from ...io.model_file import ModelFile
from ...learn.adam import Adam
from ...learn.torch_graph import TorchGraph
from ..phy.link_layer import ADVERTISING_ADDRESS, ADVERTISING_CRC_INIT
from ..phy.transmitter import test_transmitter, transmit
from . import examples as mix
from .contract import OVERSAMPLING, ROW, SYMBOLS, Example, batch_of
from .interferers import Rng, gain, noise, turned
from .model import SymbolModel
from .training import as_input, schedule, sequence_loss

Block: TypeAlias = Mapping[str, np.ndarray]

_LEARNING_RATE, _BATCH = 3e-3, 16
# Of the examples. The receiver keeps the shipped model for what this one forgets.
_GENERAL_SHARE = 0.15
_CHECKED_SHARE = 0.2  # Of the wanted signals, where real ones are at hand.
_TEST_PACKETS, _PAYLOAD = 48, 20
_RATE, _CHANNEL, _MARGIN = 4e6, 37, 256


class Site:
    """The air and the checked packets of some blocks, as a source of examples."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        air = np.concatenate([block["air"] for block in blocks]).astype(np.complex128)
        powers = np.mean(abs(air) ** 2, axis=1, keepdims=True)
        usable = powers[:, 0] > 0
        self.air = (air[usable] / np.sqrt(powers[usable])).astype(np.complex64)
        self._checked = [
            Example(*parts)
            for block in blocks
            if "bits" in block
            for parts in zip(block["samples"], block["bits"], block["phases"], strict=True)
        ]

    def _wanted(self, rng: Rng) -> Example:
        # With few real packets the network would learn their bits.
        if rng.random() >= _CHECKED_SHARE * min(len(self._checked) / 64, 1):
            return mix.wanted_signal(rng)
        samples, bits, phases = self._checked[rng.integers(len(self._checked))]
        turn = rng.uniform(0, 2 * np.pi)
        return Example(samples * np.exp(1j * turn), bits, phases + turn)

    def example(self, rng: Rng) -> Example:
        wanted = self._wanted(rng)
        if not len(self.air) or rng.random() < _GENERAL_SHARE:
            return mix.general_example(rng, wanted)
        air, rate = self.air[rng.integers(len(self.air))], 1.0
        if rng.random() < 0.1:  # LE 2M, which the network sees at twice the rate.
            spectrum, rate = np.fft.fft(air), 0.5
            air = 2 * np.fft.ifft(np.insert(spectrum, ROW // 2, np.zeros(ROW)))[ROW // 2 :][:ROW]
        # The receiver removes the packet's carrier, and so moves the air.
        air = turned(air, rate * rng.uniform(-0.15, 0.15), rng) * 10 ** (rng.triangular(-6, 2, 16) / 20)
        if rng.random() < 0.25:
            air = air + noise(rng) * gain(rng, -26, -6)
        return wanted._replace(samples=(wanted.samples + air) * np.exp(rng.normal(0, 0.12)))

    def test_bursts(self) -> Iterator[pdu.Pmt]:
        """The same packets every time: under this air from C/I -12 to +4 dB, or in noise if there is none."""
        rng = np.random.default_rng(0)
        for index in range(_TEST_PACKETS):
            phy = "S2" if index % 4 == 3 else "1M"
            faults = test_transmitter("typical", rng)
            sent = bytes([2, _PAYLOAD]) + rng.bytes(_PAYLOAD)
            samples = np.pad(transmit(sent, phy, _RATE, channel=_CHANNEL, impairments=faults), _MARGIN)
            if not len(self.air):
                air = np.concatenate([noise(rng) for _ in range(0, len(samples), ROW)])[
                    : len(samples)
                ] * gain(rng, -9, -3)
            else:
                first = rng.integers(self.air.size)
                air = self.air.take(range(first, first + len(samples)), mode="wrap") * gain(rng, -4, 12)
            keys = {
                "phy": phy,
                "access_address": f"{ADVERTISING_ADDRESS:08x}",
                "crc_init": f"{ADVERTISING_CRC_INIT:06x}",
                "burst_whitening": _CHANNEL,
                "burst_rate": _RATE,
                "burst_position": float(_MARGIN + OVERSAMPLING * (8 if phy == "1M" else 80)),
                "burst_carrier_hz": faults.carrier_hz,
            }
            yield pdu.make(pdu.extended(pmt.make_dict(), **keys), (samples + air).astype(np.complex64))


def lost_share(file: ModelFile, site: Site) -> float:
    """The share of a site's test packets that the receiver's own search loses with this model."""
    model, lost = SymbolModel(file), []
    for burst in site.test_bursts():
        attempt = Attempt(burst)
        while not attempt.is_finished:
            model.advance(attempt, DEFAULT_LIST_SIZE)
        lost.append(attempt.result(True) is None)
    return float(np.mean(lost))


class _AsCosts(torch.nn.Module):
    """A user's graph with the shipped network's order of axes, and costs for its output."""

    def __init__(self, model: SymbolModel) -> None:
        super().__init__()
        self._form = form = model.graph
        if form.batch > 1 or (form.length and form.length - form.shrink != ROW):
            raise ValueError(f"{form.source} cannot be retrained: export it with a free batch and length")
        self.graph = TorchGraph(model.file, form.feed(form.typical_inputs(1, ROW + form.shrink)))

    def forward(self, samples: torch.Tensor) -> torch.Tensor:
        form = self._form
        padded = torch.nn.functional.pad(samples, (0, 0, form.shrink // 2, form.shrink // 2))
        inputs = padded.transpose(1, 2) if form.time_last_in else padded
        values = self.graph.in_batches(inputs, form.batch)
        values = values.transpose(1, 2) if form.time_last_out else values
        if form.output == "probabilities":
            values = values.clamp(min=1e-30).log()
        return (values if form.output == "costs" else -values)[:, :SYMBOLS]


class Retrainer:
    """Trains a model on, in as many rounds as wanted. Raises ValueError if its graph cannot be trained."""

    def __init__(self, file: ModelFile, seed: int = 0) -> None:
        torch.set_num_threads(1)
        model = SymbolModel(file)
        self._file, self._network = model.file, _AsCosts(model)
        self._optimiser, self._rng = Adam(self._network.parameters()), np.random.default_rng(seed)
        self._seconds = float(file.recipe.get("retrained_cpu_seconds", 0))

    def retrained(self, site: Site, seconds: float) -> ModelFile:
        """The model after that many more CPU seconds."""
        began = time.thread_time()
        while (used := time.thread_time() - began) < seconds:
            batch = batch_of([site.example(self._rng) for _ in range(_BATCH)])
            loss = sequence_loss(self._network(as_input(batch)), batch, self._rng)
            self._optimiser.step(loss, _LEARNING_RATE * schedule(self._optimiser.steps, 1 - used / seconds))
        self._seconds += used
        recipe = self._file.recipe | {"retrained_cpu_seconds": round(self._seconds, 1)}
        return self._file.with_weights(self._network.graph.weights(), recipe=recipe)
