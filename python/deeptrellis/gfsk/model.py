# SPDX-License-Identifier: GPL-3.0-or-later
"""A transmitter's learned waveform, and its file."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

_KIND = "gfsk"


@dataclass(frozen=True, eq=False)
class Model:
    """A likelihood model of one transmitter, which stands in for the ideal GFSK waveform. See `fit_model`.

    A pattern is the previous, the current and the next symbol, read as a binary number.

    Attributes:
        bt: The BT of the ideal waveform that is nearest.
        mod_index: Its modulation index. If negative, 1 is the lower frequency, except in the patterns.
        deviation: The transmitter's phase less that waveform's in radians, as [8 patterns, points].
        priors: For each pattern, ln of twice the probability of its last symbol after its first two, as [8].
        recipe: How the model was made.
    """

    bt: float
    mod_index: float
    deviation: NDArray[np.float32] = field(repr=False)
    priors: NDArray[np.float32] = field(repr=False)
    recipe: dict[str, Any] = field(default_factory=dict)

    def save(self, path: str | os.PathLike[str], *, command: str = "") -> None:
        """Write the model as an ONNX file.

        Args:
            path: The file.
            command: The command that made it, for the file's metadata.
        """
        from ..io.model_file import make_model, weights_graph

        graph = weights_graph({"deviation": self.deviation, "priors": self.priors})
        shapes = {"bt": self.bt, "mod_index": self.mod_index}
        make_model(graph, kind=_KIND, shapes=shapes, recipe=self.recipe, command=command).save(path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Read a model that `save` or `deeptrellis train gfsk` wrote.

        Args:
            path: The file.

        Returns:
            The model.
        """
        from ..io.model_file import read_model

        file = read_model(path, kind=_KIND)
        weights = file.weights()
        try:
            deviation, priors = (weights[name].astype(np.float32) for name in ("deviation", "priors"))
            bt, mod_index = float(file.shapes["bt"]), float(file.shapes["mod_index"])
        except (KeyError, TypeError, ValueError, OverflowError):
            raise ValueError(f"{file.source}: the model's weights or metadata are corrupt") from None
        if deviation.ndim != 2 or len(deviation) != 8 or priors.shape != (8,):
            raise ValueError(f"{file.source}: the model's weights have the wrong shapes")
        return cls(bt, mod_index, deviation, priors, file.recipe)


ModelSource = Model | str | os.PathLike[str] | None
