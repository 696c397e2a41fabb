# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the benchmarks that are named, or all, on each SIMD target of this machine or on DEEPTRELLIS_SIMD."""

import os
import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from gnuradio import gr
from gnuradio.deeptrellis import _simd

# Processors without SIMD are rare, and these take too long unless asked for.
FALLBACKS = "SCALAR", "EMU128"


def print_rows(names: list[str]) -> None:
    gr.logging().set_default_level(gr.log_levels.err)  # The equaliser warns of each new channel.
    for name in names:
        print(f"\n{name} on {_simd.current_target()}", flush=True)
        for row in import_module(f".{name}", __package__).rows():
            print(
                f"  {row.name:<46} {row.ours:9.4g} {row.unit:<12} {row.peer_name}: {row.peer:.4g}, "
                f"ratio {row.ours / row.peer:.3g}",
                flush=True,
            )


def main(names: list[str]) -> int:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    available = [module.name for module in modules if module.name not in ("__main__", "measure")]
    if unknown := set(names) - set(available):
        print(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(available)}", file=sys.stderr)
        return 2
    if os.environ.get("DEEPTRELLIS_SIMD"):
        print_rows(names or available)
        return 0
    targets = [target for target in _simd.targets() if target not in FALLBACKS] or _simd.targets()
    print(f"Rates are for each CPU second, on {', '.join(targets)}. DEEPTRELLIS_SIMD picks one.", flush=True)
    # The variable also reaches the commands that a benchmark starts.
    command = [sys.executable, "-m", str(__package__), *names]
    runs = [subprocess.run(command, env=os.environ | {"DEEPTRELLIS_SIMD": target}) for target in targets]
    return int(any(run.returncode for run in runs))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
