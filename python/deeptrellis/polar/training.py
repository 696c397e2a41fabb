# SPDX-License-Identifier: GPL-3.0-or-later
"""Training the decoder's weights (Algorithm 1). The C++ decoder gives the gradients."""

from collections import deque
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._polar import MAX_WEIGHT, Decoder, Framing
from .arguments import Model, bit_frames, find_loss, soft_frames, whole
from .code import Code
from .nr import NrCode

if TYPE_CHECKING:
    from ..io.model_file import ModelFile

Floats: TypeAlias = NDArray[np.float32]

LEARNING_RATES = {"adam": 0.01, "sgd": 0.03}
# The syndrome losses' margin of 1 suits soft bits of this RMS, which the paper's 0 to 5 dB give.
_SOFT_RMS = 5.0


@dataclass(frozen=True)
class Recipe:
    """Adam's rate falls linearly to zero. SGD's is constant, as in the paper."""

    loss: str = "crc"
    iterations: int = 5
    shared: bool = True
    steps: int = 2000
    batch_size: int = 1200
    optimizer: str = "adam"
    learning_rate: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        find_loss(self.loss)
        if self.optimizer not in LEARNING_RATES:
            raise ValueError(f"the optimizer must be adam or sgd, not {self.optimizer!r}")
        if self.learning_rate is not None and not 0 < self.learning_rate <= 100:
            raise ValueError(f"the learning rate must be above 0 and at most 100, not {self.learning_rate}")
        limits = {
            "iterations": (1, 50),
            "steps": (0, 10**8),
            "batch_size": (1, 10**6),
            "seed": (0, 2**31 - 1),
        }
        for name, (low, high) in limits.items():
            if not low <= whole(getattr(self, name), name) <= high:
                raise ValueError(f"{name} must be from {low} to {high:,}, not {getattr(self, name)}")


def train(
    code: Code,
    soft: ArrayLike,
    *,
    loss: str = "crc",
    labels: ArrayLike | None = None,
    start: Model = None,
    iterations: int = 5,
    shared: bool = True,
    steps: int = 2000,
    batch_size: int = 1200,
    optimizer: str = "adam",
    learning_rate: float | None = None,
    seed: int = 0,
) -> "ModelFile":
    """Train the weights of belief propagation on received frames, with or without their messages.

    Args:
        code: The frames' code.
        soft: Soft bits, positive for 1, [frames, sent_bits]. The syndrome losses take any scale, and the
            cross-entropy takes ln P(1)/P(0).
        loss: A syndrome loss ("crc", "frozen" or "both"), which measures how far the decoder's output is from
            passing those checks; or "cross-entropy", which needs `labels`.
        labels: The messages sent, [frames, message_bits].
        start: The model to start from; plain min-sum if None.
        iterations: The decoder's, 1 to 50.
        shared: True gives all iterations the same weights, so that the model serves any number of them.
        steps: Of gradient descent.
        batch_size: Frames in each step.
        optimizer: "adam" or "sgd".
        learning_rate: By default 0.01 for Adam and 0.03 for SGD.
        seed: Picks the batches.

    Returns:
        A model, to pass as `model=` or to write with its `save(path)`.
    """
    from .weights import weights_model

    recipe = Recipe(loss, iterations, shared, steps, batch_size, optimizer, learning_rate, seed)
    frames, words = prepare(code, recipe, soft, labels)
    weights = deque(descend(code, recipe, frames, words, start), maxlen=1)[0]
    return weights_model(code, weights, asdict(recipe) | {"frames": len(frames)})


def trained_code(model: "ModelFile") -> Code:
    try:
        return NrCode(**model.shapes["nr"]) if "nr" in model.shapes else Code(**model.shapes)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{model.source} does not describe a polar code: {error}") from None


def prepare(code: Code, recipe: Recipe, soft: ArrayLike, labels: ArrayLike | None) -> tuple[Floats, Any]:
    """Check the data. Returns soft codewords as the loss wants them, and the true ones or None."""
    frames = soft_frames(soft, code.sent_bits)
    if not np.isfinite(frames).all():
        raise ValueError("the training frames hold infinite values")
    if not frames.any():
        raise ValueError("the training frames are empty or silent")
    if (labels is not None) != (recipe.loss == "cross-entropy"):
        raise ValueError("the cross-entropy loss needs labels, and the syndrome losses take none")
    if labels is not None:
        messages = bit_frames(labels, code.message_bits, "labels")
        words = code.encode(messages)
        if len(words) != len(frames):
            raise ValueError(f"there are {len(frames)} frames but labels for {len(words)}")
        if np.mean((frames > 0) == words) < 0.55:
            raise ValueError(
                "the labels do not match the frames: check their order, and that positive means 1"
            )
        # The labels are whole codewords, punctured bits too.
        segments = code._framing.segments
        padded = np.pad(messages, [(0, 0), (code.message_bits % segments, 0)])
        return code._codewords(frames), Framing(code._core).encode(padded.reshape(segments * len(words), -1))

    frames = frames / np.abs(frames).max()
    frames *= _SOFT_RMS / np.sqrt(np.mean(np.square(frames), dtype=np.float64))
    # Bits that are sent more than once add up.
    frames *= min(1, code._framing.segments * code.length / code.sent_bits) ** 0.5
    _require_this_code(code, frames[:: len(frames) // 2000 + 1])
    return code._codewords(frames), None


def _require_this_code(code: Code, frames: Floats) -> None:
    """A syndrome loss falls on any input, so frames of another code would give a useless model unnoticed."""
    if len(frames) < 100 or not code.frozen_positions:
        return
    scrambled = frames * np.random.default_rng(0).choice(np.array([-1, 1], np.float32), frames.shape)
    decoder = code._decoder(5, None)
    own, chance = (
        decoder.evaluate(find_loss("frozen"), code._codewords(values))[0] for values in (frames, scrambled)
    )
    if own.mean() > chance.mean() - 4 * np.hypot(own.std(), chance.std()) / np.sqrt(len(frames)):
        raise ValueError(
            "the frames fit this code no better than noise: check the code and where frames start"
        )
    if code.crc_bits:
        upright, inverted = (
            decoder.decode(code._codewords(values))[1].mean() for values in (frames, -frames)
        )
        if inverted > 2 * upright + 0.05:
            raise ValueError("the frames pass their CRC only when negated: positive must mean 1")
        if upright < 1.5 * 2.0**-code.crc_bits and code.crc_bits >= 4:
            raise ValueError("the frames pass no more often than noise: check the CRC and where they start")


def start_weights(code: Code, recipe: Recipe, model: Model) -> Floats:
    from .weights import set_shape

    shape = (1 if recipe.shared else recipe.iterations, *set_shape(code))
    weights = code._weights(model)
    if not weights.size:
        return np.ones(shape, np.float32)
    if len(weights) not in (1, shape[0]):
        raise ValueError(
            f"the starting model has {len(weights)} sets of weights, and this training {shape[0]}"
        )
    return np.broadcast_to(weights, shape).copy()


def descend(code: Code, recipe: Recipe, frames: Floats, words: Any, model: Model = None) -> Iterator[Floats]:
    """Yield the weights before the first step and after each."""
    weights = start_weights(code, recipe, model)
    rng = np.random.default_rng(recipe.seed)
    rate = recipe.learning_rate or LEARNING_RATES[recipe.optimizer]
    momentum, power = np.zeros_like(weights), np.zeros_like(weights)
    yield weights
    for step in range(1, recipe.steps + 1):
        chosen = rng.integers(len(frames), size=recipe.batch_size)
        decoder = Decoder(code._core, recipe.iterations, weights, False)
        labels = None if words is None else words[chosen]
        gradient = decoder.evaluate(find_loss(recipe.loss), frames[chosen], labels, by_weights=True)[2]
        change = gradient.reshape(weights.shape) / np.float32(recipe.batch_size)
        if recipe.optimizer == "adam":
            momentum += 0.1 * (change - momentum)
            power += 0.001 * (change**2 - power)
            change = momentum / (1 - 0.9**step) / (np.sqrt(power / (1 - 0.999**step)) + 1e-8)
            change *= 1 - (step - 1) / recipe.steps
        # A weight of zero or less would cut or invert a message, and the frozen bits' certainty with it.
        weights = np.clip(weights - rate * change, 0.01, MAX_WEIGHT)
        yield weights


def simulate(code: Code, ebn0_db: ArrayLike, frames: int, rng: np.random.Generator) -> tuple[Any, Floats]:
    """Random messages and their soft bits after white noise. Frames take turns at each Eb/N0."""
    messages = rng.integers(0, 2, (frames, code.message_bits), dtype=np.uint8)
    variance = np.resize(noise_variance(code, ebn0_db), (frames, 1)).astype(np.float32)
    received = np.sqrt(variance) * rng.standard_normal((frames, code.sent_bits), dtype=np.float32)
    received += 2 * code.encode(messages).view(np.int8) - 1
    return messages, received * (2 / variance)


def noise_variance(code: Code, ebn0_db: ArrayLike) -> NDArray[np.float64]:
    """As in the paper, the CRC's bits count as information."""
    information = code.message_bits + code._framing.segments * code.crc_bits
    return code.sent_bits / (2 * information * 10 ** (np.asarray(ebn0_db, float) / 10))
