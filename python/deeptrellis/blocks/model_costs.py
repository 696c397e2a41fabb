# SPDX-License-Identifier: GPL-3.0-or-later
"""The C++ blocks that turn samples into costs by a model of the channel."""

from typing import Any

from numpy.typing import ArrayLike

from .._trellis_blocks import model_costs
from ..trellis import costs
from ..trellis.tables import as_trellis


def _settings(trellis: Any, taps: ArrayLike | None, pilots: ArrayLike) -> tuple[Any, Any, Any]:
    trellis = as_trellis(trellis)
    known = costs.taps_of(trellis, taps)
    return costs.basis_of(trellis), () if known is None else known, costs.pilot_labels(trellis, pilots)


class gaussian_costs_f(model_costs):
    """Branch costs of real samples in Gaussian noise: one float, -ln p, for each output symbol of each step.

    Args:
        trellis: a Trellis that knows its points, such as one from Trellis.isi.
        noise_var: the noise power of a sample; of a complex one, both parts together.
        taps: the channel's taps, [taps], in place of those that the trellis was made with.
        pilots: the known input symbols that begin each frame, from which the channel is estimated anew.
        frame_steps: the steps from the start of one frame to the next.
        frame_tag_key: the key of a tag that starts a frame. With neither this nor frame_steps, only the
            stream's start has pilots.
    """

    _noise = costs.GAUSSIAN_REAL

    def __init__(
        self,
        trellis: Any,
        *,
        noise_var: float = 1.0,
        taps: ArrayLike | None = None,
        pilots: ArrayLike = (),
        frame_steps: int = 0,
        frame_tag_key: str = "",
    ) -> None:
        basis, known, labels = _settings(trellis, taps, pilots)
        super().__init__(self._noise, basis, known, noise_var, 0, labels, frame_steps, frame_tag_key)


class gaussian_costs_c(gaussian_costs_f):
    """Branch costs of complex samples in Gaussian noise: one float, -ln p, for each output symbol of each
    step.

    Args:
        trellis: a Trellis that knows its points, such as one from Trellis.isi.
        noise_var: the noise power of a sample; of a complex one, both parts together.
        taps: the channel's taps, [taps], in place of those that the trellis was made with.
        pilots: the known input symbols that begin each frame, from which the channel is estimated anew.
        frame_steps: the steps from the start of one frame to the next.
        frame_tag_key: the key of a tag that starts a frame. With neither this nor frame_steps, only the
            stream's start has pilots.
    """

    _noise = costs.GAUSSIAN_COMPLEX


class poisson_costs_f(model_costs):
    """Branch costs of Poisson counts: one float, -ln p, for each output symbol of each step.

    Args:
        trellis: a Trellis that knows its points, such as one from Trellis.isi.
        background: the mean count without a signal.
        taps: the channel's taps, [taps], in place of those that the trellis was made with.
        pilots: the known input symbols that begin each frame, from which the channel is estimated anew.
        frame_steps: the steps from the start of one frame to the next.
        frame_tag_key: the key of a tag that starts a frame. With neither this nor frame_steps, only the
            stream's start has pilots.

    Attributes:
        noise_var: has no effect on the costs of counts, whose variance is their mean.
    """

    def __init__(
        self,
        trellis: Any,
        *,
        background: float = 1.0,
        taps: ArrayLike | None = None,
        pilots: ArrayLike = (),
        frame_steps: int = 0,
        frame_tag_key: str = "",
    ) -> None:
        basis, known, labels = _settings(trellis, taps, pilots)
        super().__init__(costs.POISSON, basis, known, 1, background, labels, frame_steps, frame_tag_key)
