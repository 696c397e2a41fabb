# SPDX-License-Identifier: GPL-3.0-or-later
"""From frames to model files."""

import copy
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import torch

from ...io.model_file import ModelFile, ModelSource, make_model, read_model, weights_graph
from . import fbgru, fbgru_graph, fbnet
from .frames import Frames, Simulator

Report = Callable[[int, float], None]

_STEPS_BETWEEN_CHECKS = 50


def _silent(step: int, loss: float) -> None:
    pass


@contextmanager
def _one_thread() -> Iterator[None]:
    """These networks are too small to gain from threads, and one gives the same result each time."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    np.finfo(np.float64)  # NumPy warns if it first measures its floats while subnormals are off.
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)


def train_fbnet(
    frames: Frames,
    *,
    recipe: str = "lbfgs",
    passes: int = 40,
    start: ModelSource | None = None,
    seed: int = 0,
    report: Report = _silent,
    notes: Mapping[str, Any] | None = None,
    command: str = "",
) -> ModelFile:
    began = time.process_time()
    w = np.array(fbnet.PAPER_START) if start is None else read_model(start, kind="fbnet").weights().get("w")
    if w is None or w.shape != (13,):
        raise ValueError("the model to start from does not hold FBNet's 13 weights")
    with _one_thread():
        if recipe == "paper":
            w = fbnet.fit_adamax(w, frames, passes, np.random.default_rng(seed), report)
        else:
            w = fbnet.fit_lbfgs(w, frames, passes, report)
    _require_finite([w])
    record = {"optimiser": recipe, "frames": len(frames), "passes": passes, "seed": seed, **(notes or {})}
    record["cpu_seconds"] = round(time.process_time() - began)
    return make_model(
        weights_graph({"w": w}), kind="fbnet", shapes={"w": [13]}, recipe=record, command=command
    )


def train_fbgru(
    source: Simulator | Frames,
    *,
    steps: int,
    start: ModelSource | None = None,
    seed: int = 0,
    report: Report = _silent,
    notes: Mapping[str, Any] | None = None,
    command: str = "",
) -> ModelFile:
    """Trains on ever new frames from a simulator, or on a fixed set."""
    began, rng = time.process_time(), np.random.default_rng(seed)
    with _one_thread(), torch.random.fork_rng():
        torch.manual_seed(seed)
        network = fbgru.FbGru()
        if start is not None:
            _load_into(network, read_model(start, kind="fbgru"))
        if isinstance(source, Simulator):
            fbgru.fit(network, fbgru.fresh_batches(source, rng), steps, report, start is not None)
        else:
            _fit_with_held_out(network, source, steps, rng, report, start is not None)
    state = {name: values.numpy() for name, values in network.state_dict().items()}
    _require_finite(list(state.values()))
    layout = source.layout
    shapes = {"max_drift": fbgru.MAX_DRIFT, "marker": layout.marker, "period": layout.period}
    record = {"optimiser": "adam", "steps": steps, "seed": seed, **(notes or {})}
    record["cpu_seconds"] = round(time.process_time() - began)
    return make_model(
        fbgru_graph.to_graph(state), kind="fbgru", shapes=shapes, recipe=record, command=command
    )


def _load_into(network: fbgru.FbGru, model: ModelFile) -> None:
    try:
        state = fbgru_graph.to_state(model.weights())
        network.load_state_dict({name: torch.tensor(values) for name, values in state.items()})
    except (KeyError, IndexError, RuntimeError):
        raise ValueError(f"{model.source} does not hold the weights that `train fbgru` writes") from None


def _fit_with_held_out(
    network: fbgru.FbGru, frames: Frames, steps: int, rng: np.random.Generator, report: Report, refining: bool
) -> None:
    """Keeps the weights that do best on a tenth of the frames, on which it does not train."""
    if len(frames) < 10:
        raise ValueError(f"FBGRU needs at least 10 frames, and does better on thousands; got {len(frames)}")
    held_out, rest = np.split(rng.permutation(len(frames)), [len(frames) // 10])
    checks = list(islice(fbgru.stored_batches(frames.take(held_out), rng), 16))

    def score() -> float:
        with torch.no_grad():
            return sum(fbgru.loss_of(network, batch).item() for batch in checks)

    best_score, best_state = score(), copy.deepcopy(network.state_dict())

    def after_step(step: int, loss: float) -> None:
        nonlocal best_score, best_state
        report(step, loss)
        if (step % _STEPS_BETWEEN_CHECKS == 0 or step == steps) and (now := score()) < best_score:
            best_score, best_state = now, copy.deepcopy(network.state_dict())

    fbgru.fit(network, fbgru.stored_batches(frames.take(rest), rng), steps, after_step, refining)
    network.load_state_dict(best_state)


def _require_finite(weights: list[np.ndarray]) -> None:
    if not all(np.isfinite(each).all() for each in weights):
        raise RuntimeError("training diverged: scale the received symbols to about +1 and -1")
