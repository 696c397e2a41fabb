# SPDX-License-Identifier: GPL-3.0-or-later
"""Zen 1 and Zen 2 emulate pext and pdep in up to 300 cycles, which other processors do not show."""

import platform
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from gnuradio.deeptrellis import _simd

pytestmark = pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("objdump"), reason="needs x86-64 and objdump"
)


def disassembled(path):
    """Each function's name and instructions."""
    command = ["objdump", "--disassemble", "--no-show-raw-insn", "--section=.text", path]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [part.partition(">:\n")[::2] for part in text.split("\n\n")]


def slow_on_zen(functions):
    """No processor with AVX-512 has the fault."""
    return [
        name for name, code in functions if "N_AVX3" not in name and re.search(r"\t(pext|pdep)[lq]? ", code)
    ]


def test_no_kernel_below_avx512_uses_pext_or_pdep():
    assert _simd.targets()
    library = re.search(r"/.*/libgnuradio-deeptrellis\.so.*", Path("/proc/self/maps").read_text()).group()
    functions = disassembled(library)
    assert any("vpminsw" in code and "%ymm" in code for _, code in functions)
    assert slow_on_zen(functions) == []


@pytest.mark.parametrize("instruction", ["pext", "pdep"])
def test_the_check_finds_them(instruction, tmp_path):
    source = f"kernel_N_AVX2: {instruction} %rax, %rbx, %rcx\nother_N_AVX2: vpextrd $1, %xmm0, %eax\n"
    subprocess.run(["as", "-o", tmp_path / "kernel.o"], input=source, text=True, check=True)
    (found,) = slow_on_zen(disassembled(tmp_path / "kernel.o"))
    assert found.endswith("kernel_N_AVX2")
