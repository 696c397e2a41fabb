# SPDX-License-Identifier: GPL-3.0-or-later
"""The Bluetooth receiver's network as it is run: any ONNX graph from synchronised samples to costs."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..._ble_receiver import Attempt
from ...io.model_file import ModelFile, ModelSource, make_model, read_bytes, read_model
from ...learn.cost_graph import CostGraph
from .contract import KIND, OVERSAMPLING, RESIDUAL_KIND, SHAPES, Signal

if TYPE_CHECKING:
    from .residual_model import ResidualModel

_CONTRACT = f"[batch, {OVERSAMPLING} * symbols, 2] to [batch, symbols, 2 or 8]"


class SymbolModel:
    """A checked graph. `file` is the same with our metadata, if another program wrote it."""

    def __init__(self, file: ModelFile) -> None:
        self.graph = graph = CostGraph(file, features=2)
        shapes = (graph.is_sequence, graph.features, graph.stride, graph.shrink % (2 * OVERSAMPLING))
        if shapes != (True, 2, OVERSAMPLING, 0) or graph.classes not in (2, 8):
            raise ValueError(f"{file.source} does not fit the Bluetooth receiver, which needs {_CONTRACT}")
        self.file = (
            file
            if file.kind
            else make_model(file.data, kind=KIND, shapes=SHAPES | {"output": graph.output}, recipe={})
        )

    def costs(self, samples: Signal) -> NDArray[np.float32]:
        """[4 * symbols] -> [symbols, classes]."""
        graph, symbols = self.graph, len(samples) // OVERSAMPLING
        pairs = samples.view(np.float32).reshape(-1, 2)
        if not graph.length:
            padding = graph.shrink // 2
            return graph.costs((np.pad(pairs, ((padding, padding), (0, 0))) if padding else pairs)[None])[0]
        # A graph of fixed length gets overlapping windows, and the edges of its answers are dropped.
        given = (graph.length - graph.shrink) // OVERSAMPLING
        edge = given // 8
        hop, before = given - 2 * edge, graph.shrink // 2 + edge * OVERSAMPLING
        padded = np.pad(pairs, ((before, graph.length), (0, 0)))
        windows = [padded[at : at + graph.length] for at in range(0, len(pairs), hop * OVERSAMPLING)]
        return graph.costs(np.stack(windows))[:, edge : edge + hop].reshape(-1, graph.classes)[:symbols]

    def advance(self, attempt: Attempt, list_size: int) -> None:
        """Runs the network on what an attempt wants next, and the search on its costs."""
        attempt.take(self.costs(attempt.wanted()), list_size)


def open_shipped(name: str) -> SymbolModel:
    """Without its recipe, which would need the onnx package. That takes longer to load than the rest."""
    return SymbolModel(ModelFile(read_bytes(name), name, KIND, dict(SHAPES), {}, ""))


def open_model(source: ModelSource) -> "SymbolModel | ResidualModel":
    """Raises ValueError for a model that is damaged, hollow, or made for something else."""
    file = read_model(source, allow_foreign=True)
    if file.kind == RESIDUAL_KIND:
        from .residual_model import ResidualModel

        return ResidualModel(file)
    if file.kind not in (None, KIND):
        raise ValueError(f"{file.source} is a {file.kind!r} model, and a {KIND!r} model is needed")
    return SymbolModel(file)
