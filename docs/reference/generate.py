# SPDX-License-Identifier: GPL-3.0-or-later
"""A Sphinx extension that fills the two reference pages from the installed module."""

import inspect
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import yaml
from gnuradio import deeptrellis
from gnuradio.deeptrellis.cli.grc import blocks_folder
from public_api import is_compiled, members, parameters, public_objects


def _heading(title: str, underline: str) -> str:
    return f"\n{title}\n{underline * len(title)}\n"


def _python_page() -> Iterator[str]:
    sections: dict[str, dict[str, Any]] = {"Functions and classes": {}, "Blocks": {}}
    for name, value in public_objects().items():
        package = name.rpartition(".")[0]
        is_block = not package and (".blocks." in value.__module__ or hasattr(value, "to_basic_block"))
        sections.setdefault(package or ("Blocks" if is_block else "Functions and classes"), {})[name] = value
    for title, entries in sections.items():
        yield _heading(title, "-")
        module = f"{deeptrellis.__name__}.{title}" if title in deeptrellis.__all__ else deeptrellis.__name__
        yield f".. {'automodule' if title in deeptrellis.__all__ else 'currentmodule'}:: {module}\n"
        for name, value in entries.items():
            yield from _entry(name.rpartition(".")[2], value)


def _entry(name: str, value: Any) -> Iterator[str]:
    if not callable(value):
        yield f".. data:: {name}\n   :value: {value!r}\n"
    elif not inspect.isclass(value):
        yield f".. autofunction:: {name}{_signature(value)}\n"
    else:
        yield f".. autoclass:: {name}{_signature(value)}\n"
        for member in members(value):
            found = getattr(value, member, None)
            if inspect.isroutine(found):
                yield f"   .. automethod:: {member}{_signature(found)}\n"
            elif isinstance(found, property):
                yield f"   .. autoproperty:: {member}\n"


def _signature(value: Any) -> str:
    """Sphinx finds a Python signature by itself. Those of pybind11 come with private type names."""
    return str(inspect.Signature(parameters(value))) if is_compiled(value) else ""


def _drop_compiled_signature(
    _app: Any, _what: str, name: str, _value: Any, _options: Any, lines: list[str]
) -> None:
    if lines and lines[0].startswith(f"{name.rpartition('.')[2]}(") and " -> " in lines[0]:
        del lines[0]


def _drop_attribute_types(
    _app: Any, _what: str, _name: str, _value: Any, _options: Any, lines: list[str]
) -> None:
    """Napoleon copies them from annotations, in which `numpy.bool_` reads as a link."""
    lines[:] = [line for line in lines if not line.startswith(":vartype ")]


def _blocks_page() -> Iterator[str]:
    categories = defaultdict(list)
    for path in blocks_folder().glob("deeptrellis_*.block.yml"):
        block = yaml.safe_load(path.read_text(encoding="utf-8"))
        categories[block["category"].partition("/")[2].replace("/", ": ")].append(block)
    for category, blocks in sorted(categories.items()):
        yield _heading(category, "-")
        for block in sorted(blocks, key=lambda each: each["label"]):
            yield from _block(block)


def _block(block: dict[str, Any]) -> Iterator[str]:
    yield _heading(block["label"], "~")
    yield f"Its id is ``{block['id']}``.\n"
    for side in ("inputs", "outputs"):
        if ports := block.get(side):
            yield f":{side.title()}: {', '.join(map(_port, ports))}"
    # GRC shows this text as it stands, so it holds no markup.
    yield "\n.. container:: grc-documentation\n"
    for paragraph in block["documentation"].split("\n\n"):
        for line in paragraph.splitlines():
            text = "".join(f"\\{letter}" if letter in "\\*`|_" else letter for letter in line.strip())
            yield (
                f"     {text}"
                if line.startswith(" ") and line != paragraph.splitlines()[0]
                else f"   | {text}"
            )
        yield ""
    if listed := block.get("parameters"):
        yield ".. list-table::\n   :header-rows: 1\n"
        for row in [("Parameter", "Id", "Type or choices", "Default"), *map(_parameter, listed)]:
            yield "   * - " + "\n     - ".join(row)


def _port(port: dict[str, Any]) -> str:
    if port.get("domain") == "message":
        return f"``{port.get('id', port.get('label'))}`` (messages)"
    kind = "" if "$" in port["dtype"] else f" of {port['dtype']}"
    return f"``{port['label']}`` (a stream{kind})" if "label" in port else f"a stream{kind}"


def _parameter(parameter: dict[str, Any]) -> tuple[str, str, str, str]:
    options = [str(option) for option in parameter.get("options", [])]
    labels = dict(zip(options, map(str, parameter.get("option_labels", options)), strict=False))
    default = " ".join(str(parameter.get("default", "".join(options[:1]))).split())
    dtype = "varies" if "$" in (dtype := parameter.get("dtype", "raw")) else dtype
    return (
        parameter.get("label", ""),
        _literal(parameter["id"]),
        ", ".join(map(_literal, labels.values())) or dtype,
        _literal(labels.get(default, default)),
    )


def _literal(text: str) -> str:
    return f"``{text}``" if text else ""


def _fill(_app: Any, page: str, source: list[str]) -> None:
    if write := {"reference/python": _python_page, "reference/blocks": _blocks_page}.get(page):
        source[0] += "\n".join(write()) + "\n"


def setup(app: Any) -> None:
    app.connect("source-read", _fill)
    app.connect("autodoc-process-docstring", _drop_compiled_signature, priority=400)
    app.connect("autodoc-process-docstring", _drop_attribute_types, priority=600)
    app.connect("env-get-outdated", lambda *_: ["reference/python", "reference/blocks"])
