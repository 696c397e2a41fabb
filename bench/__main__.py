import pkgutil
import sys
from importlib import import_module
from pathlib import Path

from gnuradio import gr
from gnuradio.deeptrellis import _simd

available = [
    module.name
    for module in pkgutil.iter_modules([str(Path(__file__).parent)])
    if module.name not in ("__main__", "measure")
]
if unknown := set(sys.argv[1:]) - set(available):
    print(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(available)}", file=sys.stderr)
    sys.exit(2)

gr.logging().set_default_level(gr.log_levels.err)  # The equaliser warns of each new channel.
print(f"Rates are for each CPU second, on SIMD target {_simd.current_target()}.")
for name in sys.argv[1:] or available:
    print(f"\n{name}")
    for row in import_module(f".{name}", __package__).rows():
        target = f" (target {row.target})" if row.target else ""
        print(
            f"  {row.name:<46} {row.ours:9.4g} {row.unit:<12} {row.peer_name}: {row.peer:.4g}, "
            f"ratio {row.ours / row.peer:.3g}{target}",
            flush=True,
        )
