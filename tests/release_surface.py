# SPDX-License-Identifier: GPL-3.0-or-later
"""The public surface as plain data, and what a later surface has broken of an earlier one."""

import argparse
import dataclasses
import inspect
import typing
from importlib import import_module
from pkgutil import iter_modules

import yaml
from gnuradio.deeptrellis import cli
from gnuradio.deeptrellis.cli.grc import blocks_folder
from gnuradio.deeptrellis.io.model_file import shipped_models
from gnuradio.deeptrellis.sim import kinds
from gnuradio.deeptrellis.sim.experiment import load_kind, shipped_experiments
from public_api import members, parameters, public_callables, public_objects


def present_surface():
    """Maps the name of each public thing to the facts about it on which a user can rely."""
    shipped = {f"shipped model {name}": {} for name in shipped_models()}
    shipped |= {f"shipped experiment {name}": {} for name in shipped_experiments()}
    return dict(sorted({**_python(), **_commands(), **_blocks(), **_settings(), **shipped}.items()))


def breaks(released, present):
    """A sentence for each thing that a program written for `released` could trip over."""
    found = [f"{name} is gone" for name in released if name not in present]
    for name, now in present.items():
        if name in released:
            found += [f"{name} {change}" for change in _changes(released[name], now)]
        elif now.get("required") and now["of"] in released:
            found.append(f"{name} is new, and has no default")
    return found


def _changes(before, now):
    if now.get("required") and not before.get("required"):
        yield "has lost its default"
    for fact in ("position", "fields", "takes_value"):
        if fact in before and now.get(fact) != before[fact]:
            yield f"has changed its {fact} from {before[fact]} to {now.get(fact)}"
    # None stands for a value that is chosen later, so it cannot be compared.
    if None not in (old := before.get("default"), new := now.get("default")) and old != new:
        yield f"has changed its default from {old!r} to {new!r}"
    if "choices" in now and (lost := set(before.get("choices", ())) - set(now["choices"])):
        yield f"no longer takes {sorted(lost)}"


def _argument(of, required=False, default=None, **facts):
    plain = default if isinstance(default, bool | int | float | str) else None
    facts = {"of": of if required else None, "required": required or None, "default": plain, **facts}
    return {fact: value for fact, value in facts.items() if value is not None}


def _python():
    found = {}
    for name, value in public_objects().items():
        # A named tuple that gains a field can no longer be unpacked as before.
        found[name] = {"fields": list(value._fields)} if hasattr(value, "_fields") else {}
        if inspect.isclass(value):
            found |= {f"{name}.{member}": {} for member in members(value)}
    for name, value in public_callables().items():
        for position, parameter in enumerate(parameters(value)):
            if parameter.kind != parameter.VAR_KEYWORD and not parameter.name.startswith("_"):
                found[f"{name}({parameter.name})"] = _argument(
                    name,
                    parameter.default is parameter.empty,
                    parameter.default,
                    position=None if parameter.kind == parameter.KEYWORD_ONLY else position,
                )
    return found


def _commands():
    found = {}
    for command, (module_name, _) in cli._COMMANDS.items():
        module, parser = (
            import_module(f"{cli.__name__}.{module_name}"),
            argparse.ArgumentParser(add_help=False),
        )
        if hasattr(module, "add_arguments"):
            module.add_arguments(parser)
        found |= _flags(f"deeptrellis {command}", parser)
    return found


def _flags(command, parser):
    found, position = {command: {}}, 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, subparser in action.choices.items():
                found |= _flags(f"{command} {word}", subparser)
        elif not isinstance(action, argparse._HelpAction):
            position += not action.option_strings
            for flag in action.option_strings or [f"<argument {position}>"]:
                found[f"{command} {flag}"] = _argument(
                    command,
                    action.required and action.nargs != "*",
                    action.default,
                    takes_value=action.nargs != 0,
                    choices=action.choices and [str(choice) for choice in action.choices],
                )
    return found


def _blocks():
    found = {}
    for path in blocks_folder().glob("deeptrellis_*.block.yml"):
        block = yaml.safe_load(path.read_text())
        name = f"block {block['id']}"
        found[name] = {}
        for parameter in block.get("parameters", []):
            options = [str(option) for option in parameter.get("options", [])]
            found[f"{name} parameter {parameter['id']}"] = {"choices": options} if options else {}
        for side in ("inputs", "outputs"):
            ports = block.get(side) or []
            keys = [port.get("id", port.get("label")) for port in ports if port.get("domain") == "message"]
            found |= {f"{name} {side[:-1]} {key}": {} for key in [*keys, *range(len(ports) - len(keys))]}
    return found


def _settings():
    found = {}
    for module in iter_modules(kinds.__path__):
        if not module.name.startswith("_"):
            kind, name = load_kind(module.name), f"experiment kind {module.name}"
            found |= {name: {}, **{f"{name} metric {metric}": {} for metric in kind.METRICS}}
            hints = typing.get_type_hints(kind.Settings)
            for field in dataclasses.fields(kind.Settings):
                listed = typing.get_origin(hints[field.name]) is typing.Literal
                found[f"{name} setting {field.name}"] = _argument(
                    name,
                    field.default is field.default_factory is dataclasses.MISSING,
                    field.default,
                    choices=[str(each) for each in typing.get_args(hints[field.name])] if listed else None,
                )
    return found
