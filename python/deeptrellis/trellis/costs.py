# SPDX-License-Identifier: GPL-3.0-or-later
"""Costs from a model of the channel."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._trellis import ChannelModel
from .._trellis import bit_costs as _bit_costs
from . import checks
from .tables import Trellis, as_trellis, signal_array

GAUSSIAN_REAL, GAUSSIAN_COMPLEX, POISSON = range(3)


def basis_of(trellis: Trellis) -> NDArray[Any]:
    if trellis._basis is None:
        raise ValueError("this trellis does not say what its outputs look like: make it with points=")
    return trellis._basis


def taps_of(trellis: Trellis, taps: ArrayLike | None) -> NDArray[Any] | None:
    return trellis._taps if taps is None else signal_array("taps", taps)


def pilot_labels(trellis: Trellis, pilots: ArrayLike) -> NDArray[np.int32]:
    """The pilots' output symbols, or -1 while what came before them is still in the channel."""
    labels = trellis.encode(np.ravel(pilots))
    labels[: trellis._tables.memory()] = -1
    return labels


def _floats(trellis: Trellis, samples: ArrayLike) -> tuple[NDArray[np.float32], int, tuple[int, ...]]:
    """Return the samples as floats, the Gaussian noise of their type, and the shape of their costs."""
    array, each = np.asarray(samples), basis_of(trellis).shape[1]
    if array.ndim == 0 or array.shape[-1] % each:
        raise ValueError(f"the last axis must hold whole steps of {each} samples, not {list(array.shape)}")
    shape = *array.shape[:-1], array.shape[-1] // each, trellis.outputs
    if array.dtype.kind == "c":
        return np.ascontiguousarray(array, np.complex64).view(np.float32), GAUSSIAN_COMPLEX, shape
    return checks.real_array("samples", array), GAUSSIAN_REAL, shape


def _known_model(trellis: Trellis, noise: int, taps: ArrayLike | None, background: float) -> Any:
    model, values = ChannelModel(noise, basis_of(trellis), background), taps_of(trellis, taps)
    if values is None:
        raise ValueError("the taps are not known: give taps=, which estimate_taps can find from pilots")
    model.taps = values.tolist()
    return model


def gaussian_costs(
    trellis: Trellis, samples: ArrayLike, *, noise_var: float, taps: ArrayLike | None = None
) -> NDArray[np.float32]:
    """Branch costs of samples in Gaussian noise.

    Args:
        trellis: a Trellis that knows its points, such as one from Trellis.isi.
        samples: real or complex, [..., steps * samples in a step].
        noise_var: the noise power of a sample; of a complex one, both parts together.
        taps: the channel's taps, [taps], in place of those that the trellis was made with.

    Returns:
        Costs -ln p, [..., steps, outputs].
    """
    trellis = as_trellis(trellis)
    floats, noise, shape = _floats(trellis, samples)
    model = _known_model(trellis, noise, taps, 0)
    model.noise_var = noise_var
    return model.costs(floats).reshape(shape)


def poisson_costs(
    trellis: Trellis, counts: ArrayLike, *, taps: ArrayLike | None = None, background: float = 1.0
) -> NDArray[np.float32]:
    """Branch costs of Poisson counts, whose mean is the trellis's point plus the background.

    Args:
        trellis: a Trellis that knows its points, such as one from Trellis.isi.
        counts: [..., steps * counts in a step].
        taps: the channel's taps, [taps], in place of those that the trellis was made with.
        background: the mean count without a signal.

    Returns:
        Costs -ln p, [..., steps, outputs].
    """
    trellis = as_trellis(trellis)
    floats, _, shape = _floats(trellis, checks.real_array("counts", counts))
    return _known_model(trellis, POISSON, taps, background).costs(floats).reshape(shape)


def estimate_taps(
    trellis: Trellis,
    samples: ArrayLike,
    pilots: ArrayLike,
    *,
    noise: str = "gaussian",
    background: float = 1.0,
) -> tuple[NDArray[Any], float]:
    """Maximum-likelihood channel estimation from pilots.

    Args:
        trellis: a Trellis that knows its points, such as one from Trellis.isi.
        samples: one frame that begins with the pilots, [samples].
        pilots: input symbols, [steps]. The state before them need not be known; for GFSK, the taps then
            include the carrier's phase there.
        noise: "gaussian" or "poisson".
        background: the mean count without a signal. It applies to Poisson counts only.

    Returns:
        The taps, [taps], and the noise power of a sample.
    """
    trellis = as_trellis(trellis)
    if noise not in ("gaussian", "poisson"):
        raise ValueError(f"noise must be 'gaussian' or 'poisson', not {noise!r}")
    floats, kind, shape = _floats(
        trellis, checks.real_array("counts", samples) if noise == "poisson" else samples
    )
    if len(shape) != 2:
        raise ValueError(f"samples must be one frame, not of shape {list(np.shape(samples))}")
    basis = basis_of(trellis)
    model = ChannelModel(POISSON, basis, background) if noise == "poisson" else ChannelModel(kind, basis, 0)
    model.estimate(floats, pilot_labels(trellis, pilots))
    taps = np.array(model.taps)
    if noise == "poisson":
        # An estimate can make a weak mean negative, which poisson_costs would refuse.
        lowest = (basis @ taps.real).min()
        return (taps.real if lowest + background >= 0 else np.maximum(taps.real, 0)), model.noise_var
    return (taps if kind == GAUSSIAN_COMPLEX else taps.real), model.noise_var


def bit_costs(soft: ArrayLike, bits: int) -> NDArray[np.float32]:
    """Branch costs or priors of symbols, from the soft bits that make them up.

    Args:
        soft: ln P(1)/P(0), [..., steps * bits]. A step's first bit is its symbol's top bit, and a NaN is an
            erasure.
        bits: the bits in a symbol, 1 to 16.

    Returns:
        Costs, [..., steps, 2 ** bits].
    """
    values, bits = checks.real_array("soft", soft), checks.whole("bits", bits, 1, 16)
    if values.ndim == 0 or values.shape[-1] % bits:
        raise ValueError(f"the last axis must hold whole steps of {bits} bits, not {list(values.shape)}")
    return _bit_costs(values, bits).reshape(*values.shape[:-1], values.shape[-1] // bits, 1 << bits)
