# SPDX-License-Identifier: GPL-3.0-or-later
"""Trained models as single ONNX files that say what they are and how they were made."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .atomic import write_atomically
from .onnx_noise import without_schema_errors

# The newest that is read. A file states the oldest format that describes it, so that older releases keep
# reading what they can and refuse what they would misread.
FORMAT_VERSION = 2
MAX_BYTES = 64 << 20
ModelSource = str | os.PathLike[str] | bytes

_SHIPPED = Path(__file__).resolve().parents[1] / "models"
_PREFIX = "deeptrellis."
# The onnx package's defaults are newer than many ONNX Runtimes accept.
_OPSET, _IR_VERSION = 17, 8


@dataclass(frozen=True)
class ModelFile:
    """A checked model. `kind` is None for an ONNX file that another program wrote."""

    data: bytes = field(repr=False)
    source: str
    kind: str | None
    shapes: dict[str, Any]
    recipe: dict[str, Any]
    command: str
    version: int = 1

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, self.data)

    def weights(self) -> dict[str, np.ndarray]:
        """The graph's initialisers by name."""
        import onnx

        weights = {}
        for tensor in _parsed(self.data).graph.initializer:
            try:
                weights[tensor.name] = np.array(onnx.numpy_helper.to_array(tensor))
            except (ValueError, TypeError, KeyError) as error:
                raise ValueError(f"{self.source}: weight {tensor.name!r} is corrupt ({error})") from None
        return weights

    def with_weights(
        self, weights: Mapping[str, np.ndarray], *, recipe: Mapping[str, Any] | None = None
    ) -> "ModelFile":
        """The same graph with some initialisers replaced by arrays of the same shapes."""
        import onnx

        proto = _parsed(self.data)
        tensors = {tensor.name: tensor for tensor in proto.graph.initializer}
        for name, values in weights.items():
            if name not in tensors or tuple(tensors[name].dims) != np.shape(values):
                raise ValueError(f"{self.source} has no weight {name!r} of shape {np.shape(values)}")
            dtype = onnx.helper.tensor_dtype_to_np_dtype(tensors[name].data_type)
            tensors[name].CopyFrom(onnx.numpy_helper.from_array(np.asarray(values, dtype), name))
        if self.kind is None:
            return read_model(proto.SerializeToString(), allow_foreign=True)
        recipe = self.recipe if recipe is None else recipe
        return make_model(
            proto,
            kind=self.kind,
            shapes=self.shapes,
            recipe=recipe,
            command=self.command,
            version=self.version,
        )

    def session(self) -> Any:
        """An ONNX Runtime session that runs on the calling thread alone."""
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        try:
            with without_schema_errors():
                return onnxruntime.InferenceSession(
                    self.data, options, providers=["CPUExecutionProvider"], enable_fallback=False
                )
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            raise ValueError(f"ONNX Runtime cannot load {self.source}: {error}") from None


def shipped_models() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.onnx"))


def read_model(source: ModelSource, *, kind: str | None = None, allow_foreign: bool = False) -> ModelFile:
    """Read a shipped model by name, a file, or a file's bytes. Raises ValueError if it is unusable.

    A model of another `kind` is refused, and so is one without our metadata unless `allow_foreign`.
    Weights that a file keeps in other files of its own folder are read into the model.
    """
    data, name = (
        (source, "the model") if isinstance(source, bytes) else (read_bytes(source), os.fspath(source))
    )
    if len(data) > MAX_BYTES:
        raise ValueError(f"{name} is over the limit of {MAX_BYTES >> 20} MiB for a model")
    proto = _parsed(data, name)
    if not proto.graph.output or not proto.opset_import:
        raise ValueError(f"{name} is not an ONNX model, or is cut short")
    if outside := [t for t in _tensors(proto) if t.external_data or t.data_location == t.EXTERNAL]:
        if isinstance(source, bytes):
            raise ValueError(f"{name} keeps weights in outside files: give its file's name, not its bytes")
        room = MAX_BYTES - len(data)
        for tensor in outside:
            room -= _read_weights(tensor, name, room)
        data = proto.SerializeToString()

    notes = {entry.key: entry.value for entry in proto.metadata_props}
    if _PREFIX + "version" not in notes:
        if not allow_foreign:
            raise ValueError(f"{name} has no deeptrellis metadata: make it with `deeptrellis train`")
        return ModelFile(data, name, None, {}, {}, "")
    version = _note(notes, "version", int, name)
    if not 1 <= version <= FORMAT_VERSION:
        raise ValueError(
            f"{name} has model format {version}, and this release reads up to {FORMAT_VERSION}: upgrade it"
        )
    found = _note(notes, "kind", str, name)
    if kind is not None and found != kind:
        raise ValueError(f"{name} is a {found!r} model, and a {kind!r} model is needed")
    shapes, recipe = _note(notes, "shapes", dict, name), _note(notes, "recipe", dict, name)
    return ModelFile(data, name, found, shapes, recipe, _note(notes, "command", str, name), version)


def files_of_model(source: str | None) -> list[str]:
    """The model's file, and those beside it that hold its weights."""
    if not source:
        return []
    files = {source}
    with suppress(ValueError, OSError):  # Reading the model reports what is wrong with it.
        for tensor in _tensors(_parsed(read_bytes(source))):
            places = [entry.value for entry in tensor.external_data if entry.key == "location"]
            files.update(str(_weights_file(source, place)) for place in places)
    return sorted(files)


def make_model(
    graph: Any,
    *,
    kind: str,
    shapes: Mapping[str, Any],
    recipe: Mapping[str, Any],
    command: str = "",
    version: int = 1,
) -> ModelFile:
    """Add our metadata to an onnx.GraphProto (opset 17), an onnx.ModelProto or an exported model's bytes."""
    import onnx

    if isinstance(graph, onnx.GraphProto):
        proto = onnx.helper.make_model(
            graph, opset_imports=[onnx.helper.make_opsetid("", _OPSET)], ir_version=_IR_VERSION
        )
    else:
        proto = _parsed(graph if isinstance(graph, bytes) else graph.SerializeToString())
    # Exporters note the trainer's source paths here.
    for node in proto.graph.node:
        node.ClearField("doc_string")
        node.ClearField("metadata_props")
    proto.producer_name = "gr-deeptrellis"
    notes = {
        "version": version,
        "kind": kind,
        "shapes": dict(shapes),
        "recipe": dict(recipe),
        "command": command,
    }
    onnx.helper.set_model_props(
        proto,
        {_PREFIX + key: json.dumps(value, default=lambda x: x.tolist()) for key, value in notes.items()},
    )
    return read_model(proto.SerializeToString())


def weights_graph(weights: Mapping[str, np.ndarray]) -> Any:
    """A graph that only holds weights, and outputs them, for models that our own kernels run."""
    import onnx

    tensors = [onnx.numpy_helper.from_array(np.asarray(values), name) for name, values in weights.items()]
    nodes = [onnx.helper.make_node("Identity", [t.name], [f"{t.name}_out"]) for t in tensors]
    outputs = [
        onnx.helper.make_tensor_value_info(f"{t.name}_out", t.data_type, list(t.dims)) for t in tensors
    ]
    return onnx.helper.make_graph(nodes, "weights", [], outputs, tensors)


def _parsed(data: bytes, name: str = "the model") -> Any:
    # Imported where it is used, since it takes a quarter of a second, and running a shipped model needs none.
    import onnx
    from google.protobuf.message import DecodeError

    try:
        return onnx.load_model_from_string(data)
    except DecodeError:
        raise ValueError(f"{name} is not an ONNX model, or is cut short") from None


def read_bytes(source: str | os.PathLike[str]) -> bytes:
    """Of a file or a shipped model, unchecked."""
    if not isinstance(source, str | os.PathLike) or source == "":
        raise ValueError(f"a model is a file, a shipped model's name or bytes, not {source!r:.60}")
    path = _SHIPPED / f"{source}.onnx" if source in shipped_models() else Path(source)
    if not path.exists() and not path.suffix:
        raise ValueError(f"{source} is neither a file nor a shipped model ({', '.join(shipped_models())})")
    # Opening a pipe would wait for ever.
    if path.exists() and not path.is_file():
        raise ValueError(f"{source} is not a regular file")
    with path.open("rb") as file:
        return file.read(min(path.stat().st_size, MAX_BYTES) + 1)


def _weights_file(model: str, location: Any) -> Path:
    """A model that is a link has two folders: the link's, and its target's."""
    folders = Path(model).parent.resolve(), Path(model).resolve().parent
    is_plain = isinstance(location, str) and location.isprintable() and location == Path(location).name
    # Resolved, so that a link cannot lead out of those folders either.
    paths = [Path(os.path.realpath(folder / location)) for folder in folders] if is_plain else []
    path = next((each for each in paths if each.exists()), paths[0]) if paths else None
    if path is None or path.parent not in folders:
        raise ValueError(f"{model} keeps weights in {location!r:.80}, which is not in the model's own folder")
    if not path.is_file():
        raise ValueError(f"{model} keeps its weights in {location}, which is missing: copy the two together")
    return path


def _read_weights(tensor: Any, model: str, room: int) -> int:
    """Moves a tensor's values in from a file beside the model, and returns their size in bytes."""
    entries = {entry.key: entry.value for entry in tensor.external_data}
    path = _weights_file(model, entries.get("location", ""))
    location = entries["location"]
    size = path.stat().st_size
    try:
        offset = int(entries.get("offset", 0))
        length = int(entries.get("length", size - offset))
    except ValueError:
        offset = length = -1
    if min(offset, length) < 0 or offset + length > size:
        raise ValueError(f"{location} is cut short, or does not belong to {model}")
    if length > room:
        raise ValueError(f"{model} with its weights is over the limit of {MAX_BYTES >> 20} MiB for a model")
    with path.open("rb") as file:
        file.seek(offset)
        tensor.raw_data = file.read(length)
    tensor.ClearField("external_data")
    tensor.ClearField("data_location")
    return length


def _note(notes: Mapping[str, str], key: str, expected: type, name: str) -> Any:
    try:
        value = json.loads(notes[_PREFIX + key])
    except (KeyError, ValueError, RecursionError):
        value = None
    if type(value) is not expected:
        raise ValueError(f"{name}: the metadata entry {_PREFIX}{key} is missing or corrupt")
    return value


def _tensors(message: Any) -> Iterator[Any]:
    """Every tensor at any depth: in attributes, subgraphs, functions and sparse initialisers too."""
    import onnx

    if isinstance(message, onnx.TensorProto):
        yield message
        return
    for descriptor, value in message.ListFields():
        if descriptor.message_type is not None:
            for child in [value] if hasattr(value, "ListFields") else value:
                yield from _tensors(child)
