# SPDX-License-Identifier: GPL-3.0-or-later
"""Everything that is public in Python, found by walking `__all__`."""

import ast
import inspect
import re
import textwrap

from gnuradio import deeptrellis as dt

# The scheduler calls these, and programs do not.
_SCHEDULER_CALLS = {"work", "general_work", "forecast", "start", "stop"}


def public_objects(module=dt, prefix=""):
    """Each public function, class and constant by its dotted name, such as "marker.Code"."""
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        found |= (
            public_objects(value, f"{prefix}{name}.") if inspect.ismodule(value) else {prefix + name: value}
        )
    return found


def _own_classes(cls):
    return [each for each in cls.__mro__ if each.__module__.startswith(dt.__name__)]


def members(cls):
    """The names of the methods, properties and fields that this module, and not GNU Radio, gives a class."""
    names = set()
    for each in _own_classes(cls):
        names |= set(vars(each)) | set(vars(each).get("__annotations__", ())) | _set_on_self(each)
    hidden = _SCHEDULER_CALLS if hasattr(cls, "to_basic_block") or hasattr(cls, "general_work") else ()
    return sorted(name for name in names if not name.startswith("_") and name not in hidden)


def _set_on_self(cls):
    if not inspect.isfunction(vars(cls).get("__init__")):
        return set()
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(cls.__init__)))
    except OSError:  # A dataclass's has no source.
        return set()
    stores = (n for n in ast.walk(tree) if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store))
    return {node.attr for node in stores if getattr(node.value, "id", "") == "self"}


def public_callables():
    """Each public function, class and method by its dotted name."""
    found = {}
    for name, value in public_objects().items():
        if callable(value):
            found[name] = value
        if inspect.isclass(value):
            methods = {f"{name}.{member}": getattr(value, member, None) for member in members(value)}
            found |= {key: method for key, method in methods.items() if inspect.isroutine(method)}
    return found


def is_compiled(value):
    """Whether it is written in C++, so that its signature is the first line of a docstring."""
    target = value.__init__ if inspect.isclass(value) else value
    return type(target).__name__ in ("builtin_function_or_method", "instancemethod")


def parameters(value):
    """The inspect.Parameter of each argument, without `self`."""
    found = _compiled_signature(value) if is_compiled(value) else inspect.signature(value)
    return [parameter for parameter in found.parameters.values() if parameter.name != "self"]


def _compiled_signature(value):
    text = (value.__init__ if inspect.isclass(value) else value).__doc__
    listed = re.match(r"\w+\((.*)\) -> ", text)[1]
    # Annotations, and defaults that are no literals, need not be Python.
    while (flatter := re.sub(r"(?<=\w)\[[^][]*\]|<[^<>]*>", "", listed)) != listed:
        listed = flatter
    listed = re.sub(r"= (?=,|$)", "= None", re.sub(r"(?<=\w): [^,=]+", " ", listed))
    return inspect.signature(eval(f"lambda {listed}: None", {}))
