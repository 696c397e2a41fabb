# SPDX-License-Identifier: GPL-3.0-or-later
"""Running blocks and examples in tests."""

import importlib.util
import subprocess
import sys
import time
from pathlib import Path

import pmt
import pytest
from gnuradio import blocks, gr

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def stored(debug):
    """The messages that a message_debug block holds."""
    return [debug.get_message(index) for index in range(debug.num_messages())]


def pass_messages(block, messages, outputs, port="in"):
    """Feed a message-only block, let it finish, and return each output port's messages."""
    graph, sinks = gr.top_block(), {name: blocks.message_debug() for name in outputs}
    for name, sink in sinks.items():
        graph.msg_connect(block, name, sink, "store")
    for message in messages:
        block.to_basic_block()._post(pmt.intern(port), message)
    graph.start()
    block.to_basic_block()._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    graph.wait()
    return {name: stored(sink) for name, sink in sinks.items()}


def compile_example(name, folder):
    """Compile examples/NAME.grc with grcc and return its flowgraph class."""
    command = [Path(sys.executable).with_name("deeptrellis"), "grcc", "-o", folder, EXAMPLES / f"{name}.grc"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert result.returncode == 0, result.stdout + result.stderr
    spec = importlib.util.spec_from_file_location(name, Path(folder) / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(folder))
    try:
        spec.loader.exec_module(module)
    finally:
        sys.path.remove(str(folder))
    return getattr(module, name)


_application, _windows = [], []


def kept(graph):
    """The garbage collector runs in any thread, and only Qt's own may destroy a widget."""
    _windows.append(graph)
    return graph


def application():
    """Makes the one QApplication that widgets need."""
    from PyQt5 import Qt

    if not _application:
        _application.append(Qt.QApplication(["test"]))


def build_example(name, folder):
    """The example's flowgraph, not yet started, so that a test can attach sinks to its blocks.

    The flowgraph's id must be the file's name. Plots go to Qt's offscreen platform.
    """
    application()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        return kept(compile_example(name, folder)())


def run_until(graph, condition, timeout=120):
    """Run a flowgraph that never ends until the condition holds."""
    graph.start()
    deadline = time.monotonic() + timeout
    try:
        while not condition():
            assert time.monotonic() < deadline, "the flowgraph did not get there in time"
            time.sleep(0.02)
    finally:
        graph.stop()
        graph.wait()
