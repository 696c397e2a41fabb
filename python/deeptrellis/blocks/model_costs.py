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
    """gaussian_costs() as a block, for real samples.

    With pilots, taps and noise are estimated anew from those that begin each frame. Frames start every
    `frame_steps` steps, at each tag with `frame_tag_key`, or with neither only at the start of the stream.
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
    """gaussian_costs_f for complex samples."""

    _noise = costs.GAUSSIAN_COMPLEX


class poisson_costs_f(model_costs):
    """poisson_costs() as a block. Pilots work as in gaussian_costs_f."""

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
