# SPDX-License-Identifier: GPL-3.0-or-later
"""Any ONNX graph as a PyTorch module, so that it can be trained without the program that made it."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor
from torch.nn import functional

from ..io.model_file import ModelFile

# Each operator is a function of the node's inputs, with its attributes as keywords under ONNX's names.
Operator = Callable[..., Any]
State = tuple[Tensor, Tensor]  # A recurrent layer's output, and an LSTM's cell.
_LEAST_OPSET = 13  # Before it, Softmax flattened its input.
_TYPES = {1: torch.float32, 6: torch.int32, 7: torch.int64, 9: torch.bool, 11: torch.float64}


def _ints(values: Tensor | Sequence[int] | None) -> list[int]:
    return (
        [] if values is None else values.reshape(-1).tolist() if isinstance(values, Tensor) else list(values)
    )


def _widths(pads: Sequence[int]) -> list[int]:
    """ONNX's order of padding as PyTorch's."""
    half = len(pads) // 2
    return [pads[axis + side] for axis in reversed(range(half)) for side in (0, half)]


def _constant(value: Tensor | None = None, **other: Any) -> Tensor:
    return torch.tensor(*other.values()) if value is None else value


def _slice(
    x: Tensor, starts: Tensor, ends: Tensor, axes: Tensor | None = None, steps: Tensor | None = None
) -> Tensor:
    along = _ints(axes) or range(len(starts))
    for axis, start, end, step in zip(
        along, _ints(starts), _ints(ends), _ints(steps) or [1] * len(starts), strict=True
    ):
        kept = range(x.shape[axis])[start:end:step]
        if step > 0:
            x = x[(slice(None),) * (axis % x.ndim) + (slice(kept.start, kept.stop, step),)]
        else:
            x = x.index_select(axis, torch.tensor(kept, dtype=torch.int64))
    return x


def _split(x: Tensor, sizes: Tensor | None = None, *, num_outputs: int, axis: int = 0) -> tuple[Tensor, ...]:
    return tuple(x.split(_ints(sizes) or math.ceil(x.shape[axis] / num_outputs), axis))


def _gather(x: Tensor, indices: Tensor, axis: int = 0) -> Tensor:
    if indices.ndim == 0:
        return x.select(axis, int(indices))
    return x.index_select(axis, indices.reshape(-1) % x.shape[axis]).unflatten(axis, indices.shape)


def _unsqueeze(x: Tensor, axes: Tensor) -> Tensor:
    return reduce(torch.unsqueeze, sorted(axis % (x.ndim + axes.numel()) for axis in _ints(axes)), x)


def _reshape(x: Tensor, shape: Tensor, allowzero: int = 0) -> Tensor:
    return x.reshape([size if size or allowzero else x.shape[i] for i, size in enumerate(_ints(shape))])


def _pad(x: Tensor, pads: Tensor, value: Tensor | None = None, mode: str = "constant") -> Tensor:
    widths = _widths(_ints(pads))
    if mode == "constant":
        return functional.pad(x, widths, value=0 if value is None else float(value))
    return functional.pad(
        x, widths[: 2 * x.ndim - 4], {"edge": "replicate", "wrap": "circular"}.get(mode, mode)
    )


def _gemm(
    a: Tensor,
    b: Tensor,
    c: Tensor | None = None,
    alpha: float = 1,
    beta: float = 1,
    transA: int = 0,
    transB: int = 0,
) -> Tensor:
    product = alpha * (a.T if transA else a) @ (b.T if transB else b)
    return product if c is None else product + beta * c


def _conv(
    x: Tensor,
    weight: Tensor,
    bias: Tensor | None = None,
    *,
    kernel_shape: Any = None,
    pads: Sequence[int] = (),
    strides: Any = 1,
    dilations: Any = 1,
    group: int = 1,
    auto_pad: str = "VALID",
) -> Tensor:
    if auto_pad != "VALID":
        steps, gaps = (np.broadcast_to(each, x.ndim - 2) for each in (strides, dilations))
        missing = np.maximum((np.array(weight.shape[2:]) - 1) * gaps - (np.array(x.shape[2:]) - 1) % steps, 0)
        first = (missing + (auto_pad == "SAME_LOWER")) // 2
        pads = [*first.tolist(), *(missing - first).tolist()]
    convolve = getattr(functional, f"conv{x.ndim - 2}d")
    return convolve(functional.pad(x, _widths(pads)), weight, bias, strides, 0, dilations, group)


def _pool(kind: str) -> Operator:
    def pool(
        x: Tensor,
        *,
        kernel_shape: Any,
        pads: Sequence[int] = (),
        strides: Any = 1,
        ceil_mode: int = 0,
        count_include_pad: int = 0,
        dilations: Any = None,
        storage_order: int = 0,
    ) -> Tensor:
        option = (
            {"count_include_pad": bool(count_include_pad)} if kind == "avg" else {"dilation": dilations or 1}
        )
        function = getattr(functional, f"{kind}_pool{x.ndim - 2}d")
        return function(
            x, kernel_shape, strides, pads[: len(pads) // 2] or 0, ceil_mode=bool(ceil_mode), **option
        )

    return pool


def _reduction(function: Operator) -> Operator:
    def reduced(x: Tensor, axes: Any = None, keepdims: int = 1, noop_with_empty_axes: int = 0) -> Tensor:
        return function(x, dim=_ints(axes) or list(range(x.ndim)), keepdim=bool(keepdims))

    return reduced


def _gru_step(given: Tensor, fed_back: Tensor, state: State) -> State:
    (update, reset, new), (update_back, reset_back, new_back) = given.chunk(3, -1), fed_back.chunk(3, -1)
    candidate = (new + (reset + reset_back).sigmoid() * new_back).tanh()
    return candidate + (update + update_back).sigmoid() * (state[0] - candidate), state[1]


def _lstm_step(given: Tensor, fed_back: Tensor, state: State) -> State:
    admit, emit, forget, new = (given + fed_back).chunk(4, -1)
    cell = forget.sigmoid() * state[1] + admit.sigmoid() * new.tanh()
    return emit.sigmoid() * cell.tanh(), cell


def _recurrent(step: Callable[[Tensor, Tensor, State], State]) -> Operator:
    """PyTorch's own recurrent layers cannot be mapped over a batch. Both directions run at once here."""

    def run(
        x: Tensor,
        w: Tensor,
        r: Tensor,
        b: Tensor | None = None,
        lengths: None = None,
        h: Tensor | None = None,
        c: Tensor | None = None,
        *,
        hidden_size: int,
        direction: str = "forward",
        **_: Any,
    ) -> tuple[Tensor, ...]:
        backwards = {"forward": [False], "reverse": [True], "bidirectional": [False, True]}[direction]

        def in_order(ways: Sequence[Tensor]) -> Tensor:
            return torch.stack(
                [way.flip(0) if flip else way for way, flip in zip(ways, backwards, strict=True)], 1
            )

        bias, bias_back = (w.new_zeros(len(w), 2 * w.shape[1]) if b is None else b)[:, None].chunk(2, 2)
        zeros = w.new_zeros(len(w), x.shape[1], hidden_size)
        state, outputs = (zeros if h is None else h, zeros if c is None else c), []
        for given in (in_order([x @ way.T for way in w]) + bias).unbind():
            state = step(given, state[0] @ r.mT + bias_back, state)
            outputs.append(state[0])
        return in_order(torch.stack(outputs).unbind(1)), *state

    return run


_OPERATORS: dict[str, Operator] = {
    **{
        name: getattr(torch, name.lower())
        for name in (
            "Abs",
            "Add",
            "Atan",
            "Ceil",
            "Cos",
            "Erf",
            "Exp",
            "Floor",
            "Greater",
            "Less",
            "Log",
            "MatMul",
            "Mul",
            "Neg",
            "Pow",
            "Reciprocal",
            "Relu",
            "Sigmoid",
            "Sign",
            "Sin",
            "Sqrt",
            "Sub",
            "Tanh",
            "Where",
        )
    },
    "And": torch.logical_and,
    "AveragePool": _pool("avg"),
    "BatchNormalization": lambda x, scale, bias, mean, variance, epsilon=1e-5, **_: functional.batch_norm(
        x, mean.detach(), variance.detach(), scale, bias, eps=epsilon
    ),
    "Cast": lambda x, to, **_: x.to(_TYPES[to]),
    "CastLike": lambda x, like, **_: x.to(like.dtype),
    "Clip": lambda x, low=None, high=None: x.clamp(low, high),
    "Concat": lambda *parts, axis: torch.cat(parts, axis),
    "Constant": _constant,
    "ConstantOfShape": lambda shape, value=None: (torch.zeros(1) if value is None else value)[0].expand(
        _ints(shape)
    ),
    "Conv": _conv,
    "Div": lambda a, b: torch.div(a, b, rounding_mode=None if a.is_floating_point() else "trunc"),
    "Dropout": lambda x, *_, **__: x,
    "Einsum": lambda *parts, equation: torch.einsum(equation, *parts),
    "Elu": functional.elu,
    "Equal": torch.eq,
    "Expand": lambda x, shape: x.expand(torch.broadcast_shapes(x.shape, _ints(shape))),
    "Flatten": lambda x, axis=1: x.reshape(math.prod(x.shape[:axis]), -1),
    "Gather": _gather,
    "Gelu": functional.gelu,
    "Gemm": _gemm,
    "GlobalAveragePool": lambda x: x.mean(list(range(2, x.ndim)), keepdim=True),
    "GRU": _recurrent(_gru_step),
    "Identity": lambda x: x,
    "InstanceNormalization": lambda x, scale, bias, epsilon=1e-5: functional.instance_norm(
        x, weight=scale, bias=bias, eps=epsilon
    ),
    "LayerNormalization": lambda x, scale, bias=None, axis=-1, epsilon=1e-5, **_: functional.layer_norm(
        x, x.shape[axis:], scale, bias, epsilon
    ),
    "LeakyRelu": lambda x, alpha=0.01: functional.leaky_relu(x, alpha),
    "LogSoftmax": lambda x, axis=-1: x.log_softmax(axis),
    "LSTM": _recurrent(_lstm_step),
    "Max": lambda *parts: reduce(torch.maximum, parts),
    "MaxPool": _pool("max"),
    "Min": lambda *parts: reduce(torch.minimum, parts),
    "Mod": lambda a, b, fmod=0: torch.fmod(a, b) if fmod else a % b,
    "Not": torch.logical_not,
    "Pad": _pad,
    "PRelu": lambda x, slope: torch.where(x < 0, x * slope, x),
    "Range": lambda start, end, step: torch.arange(start.item(), end.item(), step.item()),
    "ReduceL2": _reduction(torch.linalg.vector_norm),
    "ReduceMax": _reduction(torch.amax),
    "ReduceMean": _reduction(torch.mean),
    "ReduceMin": _reduction(torch.amin),
    "ReduceSum": _reduction(torch.sum),
    "Reshape": _reshape,
    "RNN": _recurrent(lambda given, fed_back, state: ((given + fed_back).tanh(), state[1])),
    "SequenceAt": lambda parts, position: parts[int(position)],
    "Shape": lambda x, start=0, end=None: torch.tensor(x.shape[start:end], dtype=torch.int64),
    "Slice": _slice,
    "Softmax": lambda x, axis=-1: x.softmax(axis),
    "Softplus": functional.softplus,
    "Split": _split,
    "SplitToSequence": lambda x, sizes, axis=0, **_: list(x.split(sizes.tolist(), axis)),
    "Squeeze": lambda x, axes=None: x.squeeze() if axes is None else x.squeeze(_ints(axes)),
    "Tile": lambda x, repeats: x.repeat(_ints(repeats)),
    "Transpose": lambda x, perm=None: x.permute(perm or list(reversed(range(x.ndim)))),
    "Unsqueeze": _unsqueeze,
}


def _tensor(proto: Any) -> Tensor:
    return torch.from_numpy(np.array(numpy_helper.to_array(proto)))


def _attributes(node: Any) -> dict[str, Any]:
    result: dict[str, Any] = {"num_outputs": len(node.output)} if node.op_type == "Split" else {}
    for attribute in node.attribute:
        value = helper.get_attribute_value(attribute)
        if value != b"NOTSET":
            is_tensor = isinstance(value, onnx.TensorProto)
            result[attribute.name] = (
                _tensor(value) if is_tensor else value.decode() if isinstance(value, bytes) else value
            )
    return result


class TorchGraph(torch.nn.Module):
    """An ONNX graph of one input. Its float initialisers, but for lone numbers, are the parameters.

    Args:
        file: The model. A ValueError names any operator that cannot be trained.
        example: An input. If given, the module must agree with ONNX Runtime on it, which catches the forms of
            an operator that are not implemented.
    """

    def __init__(self, file: ModelFile, example: np.ndarray | None = None) -> None:
        super().__init__()
        model = onnx.load_model_from_string(file.data)
        graph, self._source = model.graph, file.source
        if unknown := sorted({node.op_type for node in graph.node} - set(_OPERATORS)):
            raise ValueError(f"{file.source} cannot be retrained: it uses {', '.join(unknown):.200}")
        if any(opset.version < _LEAST_OPSET for opset in model.opset_import if not opset.domain):
            raise ValueError(
                f"{file.source} cannot be retrained: export it with opset {_LEAST_OPSET} or later"
            )
        self._fixed = {tensor.name: _tensor(tensor) for tensor in graph.initializer}
        self._names = [
            name
            for name, values in self._fixed.items()
            if values.is_floating_point() and values.ndim and (values.numel() > 1 or "bias" in name)
        ]
        if not self._names:
            raise ValueError(f"{file.source} cannot be retrained: it has no weights")
        self._input = next(value.name for value in graph.input if value.name not in self._fixed)
        self._output = graph.output[0].name
        self.trained = torch.nn.ParameterList(self._fixed.pop(name) for name in self._names)
        self._nodes = []
        self._maps = True  # Until an operator turns out not to.
        for node in graph.node:
            step = (node.op_type, list(node.input), _attributes(node), list(node.output))
            if all(name in self._fixed for name in node.input if name):
                self._run(self._fixed, *step)
            else:
                self._nodes.append(step)
        if example is not None:
            theirs = file.session().run([self._output], {self._input: example})[0]
            ours = self(torch.from_numpy(example)).detach().numpy()
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-2, 1e-2):
                raise ValueError(f"{file.source} cannot be retrained: PyTorch does not reproduce its output")

    def _run(
        self, values: dict[str, Tensor], kind: str, inputs: list[str], attributes: Any, outputs: list[str]
    ) -> None:
        try:
            results = _OPERATORS[kind](*(values[name] if name else None for name in inputs), **attributes)
        except (TypeError, KeyError, RuntimeError, IndexError) as error:
            raise ValueError(
                f"{self._source} cannot be retrained: its {kind} fails ({error!s:.200})"
            ) from None
        values.update(zip(outputs, results if isinstance(results, tuple) else (results,), strict=False))

    def forward(self, x: Tensor) -> Tensor:
        """The graph's first output."""
        values = self._fixed | dict(zip(self._names, self.trained, strict=True)) | {self._input: x}
        for step in self._nodes:
            self._run(values, *step)
        return values[self._output]

    def in_batches(self, x: Tensor, batch: int) -> Tensor:
        """The same for a multiple of the `batch` rows that the graph takes; 0 if it takes any number."""
        if not batch:
            return self.forward(x)
        batches = x.unflatten(0, (-1, batch))
        if self._maps:
            try:
                result: Tensor = torch.vmap(self.forward)(batches)
                return result.flatten(0, 1)
            except (ValueError, RuntimeError):
                self._maps = False
        return torch.cat([self.forward(each) for each in batches])

    def weights(self) -> dict[str, np.ndarray]:
        """The parameters as they stand, for ModelFile.with_weights."""
        return {
            name: values.detach().numpy().copy()
            for name, values in zip(self._names, self.trained, strict=True)
        }
