# SPDX-License-Identifier: GPL-3.0-or-later
"""Experiment files: a kind, a swept setting, curves, a stopping rule and reference figures."""

from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, Literal

from yaml import Node

from ..io.text import read_text
from . import kinds, schema

FORMAT_VERSION = 1
_MAX_BYTES = 256 << 10
_MAX_POINTS = 10_000
_SHIPPED = Path(__file__).with_name("experiments")


@dataclass(frozen=True)
class Stop:
    """A point ends after a whole number of rounds of batches, once it has enough errors or batches."""

    errors: int = 100
    min_batches: int = 1
    max_batches: int = 100
    round: int = 1

    def __post_init__(self) -> None:
        if min(self.errors, self.min_batches, self.round) < 1 or self.max_batches < self.min_batches:
            raise ValueError("stop needs positive counts, and max_batches of at least min_batches")
        if self.max_batches % self.round:
            raise ValueError("max_batches must be a multiple of round")


@dataclass(frozen=True)
class Axis:
    setting: str
    values: tuple[Node, ...]
    label: str = ""
    scale: Literal["linear", "log"] = "linear"


@dataclass(frozen=True)
class Reference:
    label: str
    points: tuple[tuple[float, ...], ...]
    metric: str = ""
    panel: str = ""

    def __post_init__(self) -> None:
        if not self.points or any(len(point) != 2 for point in self.points):
            raise ValueError("points must be a list of [x, y] pairs")


@dataclass(frozen=True)
class Point:
    curve: str
    panel: str
    x: float
    settings: Any


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    kind: str
    seed: int
    axis: Axis
    points: tuple[Point, ...]
    stop: Stop
    plot: tuple[str, ...]
    references: tuple[Reference, ...]


@dataclass(frozen=True)
class _Quick:
    x: tuple[Node, ...] = ()
    settings: Node | None = None
    stop: Stop | None = None


@dataclass(frozen=True)
class _File:
    version: int
    kind: str
    x: Axis
    curves: tuple[Node, ...]
    title: str = ""
    seed: int = 0
    settings: Node | None = None
    stop: Stop = Stop()
    quick: _Quick = _Quick()
    plot: tuple[str, ...] = ()
    reference: tuple[Reference, ...] = ()


def shipped_experiments() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.yaml"))}


def load_kind(name: str) -> Any:
    known = [module.name for module in iter_modules(kinds.__path__) if not module.name.startswith("_")]
    if name not in known:
        raise ValueError(f"unknown kind {name!r:.60}; the kinds are {', '.join(known)}")
    return import_module(f".{name}", kinds.__name__)


def load_experiment(source: str, *, quick: bool = False) -> Experiment:
    """Read a shipped experiment by name, or a file."""
    path = shipped_experiments().get(source, Path(source))
    if not path.is_file() and not path.suffix:
        raise ValueError(
            f"{source} is neither a file nor a shipped experiment (see `deeptrellis sim --list`)"
        )
    text = read_text(path, max_bytes=_MAX_BYTES)
    try:
        return parse_experiment(text, path.stem, quick=quick)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def parse_experiment(text: str, name: str, *, quick: bool = False) -> Experiment:
    root = schema.parse(text)
    # The version comes first: a newer file's other keys may mean nothing here.
    node = schema.entries(root).get("version")
    if node and not 1 <= (version := schema.convert(node, int, "version")) <= FORMAT_VERSION:
        schema.refuse(node, f"this release reads experiment format {FORMAT_VERSION}, not {version}")
    file: _File = schema.convert(root, _File, "the file")
    kind = load_kind(file.kind)
    if file.seed < 0:
        raise ValueError("seed must not be negative")
    plot = file.plot or (next(iter(kind.METRICS)),)
    references = tuple(replace(item, metric=item.metric or plot[0]) for item in file.reference)
    for metric in (*plot, *(item.metric for item in references)):
        if metric not in kind.METRICS:
            raise ValueError(f"unknown metric {metric!r:.60}; this kind has {', '.join(kind.METRICS)}")

    # Both forms are checked, so that a mistake does not wait for the other to be run.
    full, short = _points(file, kind, _Quick()), _points(file, kind, file.quick)
    if strays := {item.panel for item in references} - {"", *(point.panel for point in full)}:
        raise ValueError(f"a reference names the panel {strays.pop()!r:.60}, which no curve has")
    one_round = Stop(file.stop.errors, max_batches=file.stop.round, round=file.stop.round)
    return Experiment(
        name=f"{name}-quick" if quick else name,
        title=file.title or name,
        kind=file.kind,
        seed=file.seed,
        axis=file.x,
        points=short if quick else full,
        stop=(file.quick.stop or one_round) if quick else file.stop,
        plot=plot,
        references=references,
    )


def _points(file: _File, kind: Any, quick: _Quick) -> tuple[Point, ...]:
    names = schema.field_names(kind.Settings)
    if file.x.setting not in names:
        raise ValueError(
            f"x sweeps the unknown setting {file.x.setting!r:.60}; choose from {', '.join(names)}"
        )
    common, overrides = (
        schema.entries(node, names) if node else {} for node in (file.settings, quick.settings)
    )
    points: list[Point] = []
    for curve in file.curves:
        own = schema.entries(curve, ["label", "panel", "x", *names])
        if "label" not in own:
            schema.refuse(curve, "a curve needs a label")
        label = schema.convert(own.pop("label"), str, "label")
        panel = schema.convert(own.pop("panel"), str, "panel") if "panel" in own else ""
        if any((point.curve, point.panel) == (label, panel) for point in points):
            schema.refuse(curve, f"two curves have the label {label!r:.60}")
        if "x" in own:
            values = schema.convert(own.pop("x"), tuple[Node, ...], "x")
            # A curve with a range of its own keeps to it, with as few points as the others.
            values = values[:: -(-len(values) // len(quick.x)) or 1] if quick.x else values
        else:
            values = quick.x or file.x.values
        if file.x.setting in common | own | overrides:
            schema.refuse(curve, f"{file.x.setting} is swept by x, so it cannot be set too")
        if len(points) + len(values) > _MAX_POINTS:
            raise ValueError(f"an experiment may have at most {_MAX_POINTS:,} points")
        for value in values:
            settings = schema.build(kind.Settings, common | own | overrides | {file.x.setting: value}, curve)
            points.append(Point(label, panel, schema.convert(value, float, "x"), settings))
    if not points:
        raise ValueError("an experiment needs at least one curve and one value of x")
    return tuple(points)
