# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns YAML nodes into typed values, with errors that name the line.

The expected type decides how text is read, so 1e-3 is a number and 001 can be a string, which YAML's own
rules get wrong.
"""

import dataclasses
import difflib
import math
import types
import typing
from collections.abc import Collection, Mapping
from typing import Any, Literal, NoReturn

import yaml

_MAX_ITEMS = 2048
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def refuse(node: yaml.Node, problem: str) -> NoReturn:
    raise ValueError(f"line {node.start_mark.line + 1}: {problem}")


def parse(text: str) -> yaml.Node:
    try:
        node = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ValueError(f"line {line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError, OverflowError) as error:
        raise ValueError(f"not valid YAML: {error}") from None
    if node is None:
        raise ValueError("the file is empty")
    return node


def entries(node: yaml.Node, known: Collection[str] | None = None) -> dict[str, yaml.Node]:
    if not isinstance(node, yaml.MappingNode):
        refuse(node, "expected `key: value` pairs")
    found = {}
    for key_node, value in node.value:
        key = convert(key_node, str, "a key")
        if known is not None and key not in known:
            close = difflib.get_close_matches(key, list(known), 1)
            hint = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(known)}"
            refuse(key_node, f"unknown key {key!r:.60}; {hint}")
        if key in found:
            refuse(key_node, f"the key {key!r:.60} is given twice")
        found[key] = value
    return found


def build(cls: Any, values: Mapping[str, yaml.Node], where: yaml.Node) -> Any:
    """An instance of a dataclass from the nodes of its fields."""
    hints = typing.get_type_hints(cls)
    for field in dataclasses.fields(cls):
        if field.name not in values and field.default is field.default_factory is dataclasses.MISSING:
            refuse(where, f"the key {field.name!r} is missing")
    arguments = {name: convert(node, hints[name], name) for name, node in values.items()}
    try:
        return cls(**arguments)
    except ValueError as error:
        refuse(where, str(error))


def field_names(cls: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(cls)]


def convert(node: yaml.Node, hint: Any, name: str) -> Any:
    """Reads bool, int, float, str, Literal, X | None, tuple[X, ...], a dataclass, or a plain yaml.Node."""
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if hint is yaml.Node:
        return node
    if origin in (types.UnionType, typing.Union):
        return None if node.tag.endswith(":null") and type(None) in parts else convert(node, parts[0], name)
    if dataclasses.is_dataclass(hint):
        return build(hint, entries(node, field_names(hint)), node)
    if origin is tuple:
        if not isinstance(node, yaml.SequenceNode) or len(node.value) > _MAX_ITEMS:
            refuse(node, f"{name} must be a list of at most {_MAX_ITEMS} items")
        return tuple(convert(item, parts[0], name) for item in node.value)
    if not isinstance(node, yaml.ScalarNode):
        refuse(node, f"{name} must be a single value")
    text = node.value
    if hint is str:
        return text
    if origin is Literal or hint is bool:
        choices = _BOOLEANS if hint is bool else {str(part).lower(): part for part in parts}
        if text.lower() not in choices:
            refuse(node, f"{name} must be one of {', '.join(choices)}, not {text!r:.60}")
        return choices[text.lower()]
    number = _number(text)
    if not math.isfinite(number) or (hint is int and number != int(number)):
        refuse(node, f"{name} must be a {'whole ' * (hint is int)}number, not {text!r:.60}")
    return hint(number)


def _number(text: str) -> float:
    try:
        return int(text[:40], 0) if len(text) <= 40 else math.nan
    except ValueError:
        pass
    try:
        return float(text)
    except ValueError:
        return math.nan
