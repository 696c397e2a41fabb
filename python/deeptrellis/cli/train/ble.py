"""deeptrellis train ble: the residual model that learned Bluetooth detection starts from."""

import argparse

import numpy as np

SUMMARY = "the Bluetooth receiver's residual model, from simulated noise and interference"

_WINDOW = 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="FILE.onnx")
    parser.add_argument("--windows", type=int, default=20_000, help="simulated windows (100 to 200,000)")
    parser.add_argument("--impulsive", type=float, default=0.1, help="the share of them that has impulses")
    parser.add_argument("--seed", type=int, default=0)


def _simulated_magnitudes(windows: int, impulsive: float, rng: np.random.Generator) -> np.ndarray:
    """Residuals for a signal of amplitude 1: noise, up to two interferers, and impulses."""

    def level(low_db: float, high_db: float, share: float = 1) -> np.ndarray:
        return 10 ** (rng.uniform(low_db, high_db, (windows, 1)) / 20) * (rng.random((windows, 1)) < share)

    shape = (windows, _WINDOW)
    noise = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * level(-30, 10)
    residuals = noise * (1 + level(5, 25, impulsive) * (rng.random(shape) < level(-40, -15)))
    residuals += level(-10, 20, 0.6)
    residuals += level(-15, 5, 0.1) * np.exp(2j * np.pi * rng.random(shape))
    return abs(residuals)


def run(arguments: argparse.Namespace) -> int:
    from ...ble.residual_model import Contexts, ResidualModel
    from ...learn.network import Schedule

    if not 100 <= arguments.windows <= 200_000 or not 0 <= arguments.impulsive <= 1:
        raise ValueError("--windows must be 100 to 200,000, and --impulsive 0 to 1")
    rng = np.random.default_rng(arguments.seed)
    magnitudes = _simulated_magnitudes(arguments.windows, arguments.impulsive, rng)
    contexts = Contexts.of(magnitudes)
    features, histograms = contexts.features(), contexts.histograms(magnitudes)
    held = arguments.windows // 10
    schedule = Schedule(epochs=60, batch=64, learning_rate=0.02, anneal=True)
    model = ResidualModel.untrained(rng).trained(features[held:], histograms[held:], schedule, arguments.seed)
    loss = model.loss(features[:held], histograms[:held])
    recipe = {"windows": arguments.windows, "impulsive": arguments.impulsive, "seed": arguments.seed}
    model.to_file(recipe | {"held_out_loss": round(loss, 4)}, arguments.command_line).save(arguments.out)
    print(f"Wrote {arguments.out}: held-out cross-entropy {loss:.3f} nats a sample")
    return 0
