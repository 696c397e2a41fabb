# SPDX-License-Identifier: GPL-3.0-or-later
"""deeptrellis doctor: says what is installed, and how to fix what is not. It opens no radio."""

import argparse
import os
import sys
from collections.abc import Callable
from importlib import import_module, metadata
from pathlib import Path

from .. import __version__, environment, extras
from ..system import how_to_install, is_conda
from . import extcap, stock_grc

_START_GRC = "start it with `deeptrellis grc`, or run `deeptrellis grc --install` once"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if something that the module needs is broken, and 0 otherwise."


def _gnu_radio() -> str:
    environment.load("_runtime")
    return f"{import_module('gnuradio.gr').version()}, in {Path(import_module('pmt').__path__[0]).parent}"


def _python() -> str:
    environment.check_numpy()
    return f"{sys.version.split()[0]} at {sys.executable}, with NumPy {import_module('numpy').__version__}"


def _blocks() -> str:
    environment.load("_ble_receiver")
    return f"{__version__} in {Path(environment.__file__).parent}"


def _simd() -> str:
    simd = environment.load("_simd")
    return f"{simd.current_target()} (DEEPTRELLIS_SIMD may name any of {', '.join(simd.targets())})"


def _onnx_runtime() -> str:
    models = environment.load("io.model_file")
    with environment.explaining():
        version = import_module("onnxruntime").__version__
    for name in models.shipped_models():
        models.read_model(name).session()
    return f"{version}; all {len(models.shipped_models())} shipped models load"


def _capacity() -> str:
    rate = environment.load("sniffer.capacity").sustained_rate()
    shortfall = "" if rate >= 20e6 else ": at the default 20 Msps, ble-rx needs more cores or sheds work"
    return f"about {rate / 1e6:.0f} Msps of live Bluetooth LE on one core{shortfall}"


def _extra(package: str, extra: str, purpose: str) -> Callable[[], str]:
    def check() -> str:
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            raise RuntimeError(f"needed only {purpose}: {extras.remedy(package, extra)}") from None

    return check


def _grc() -> str:
    grc = environment.load("cli.grc")
    folder = grc.blocks_folder()
    grc.find_tool("grc")
    grc.check_window_loads()
    grc.check_plots_load()
    count = len(list(folder.glob("deeptrellis_*.block.yml")))
    stock = "the stock GRC finds them" if stock_grc.finds(folder) else _START_GRC
    return f"{count} blocks in {folder}; {stock}"


def _extcap() -> str:
    for_all_users = list(Path("/usr/lib").glob("*/wireshark/extcap/deeptrellis")) if extras.PACKAGED else []
    if installed := extcap.installed_launchers() + for_all_users:
        return str(installed[0])
    raise RuntimeError("Wireshark has no interface for this installation: run `deeptrellis extcap`")


def _driver(module: str) -> None:
    try:
        import_module(f"gnuradio.{module}")
    except ImportError as error:
        remedy = how_to_install(debian="gnuradio", conda=f"gnuradio-{module}")
        raise RuntimeError(f"gr-{module} cannot load ({error}): {remedy}") from None


def _usrp() -> str:
    _driver("uhd")
    version = import_module("gnuradio.uhd").get_version_string()
    return f"gr-uhd with UHD {version}; `uhd_find_devices` lists radios"


def _soapy_drivers() -> list[str]:
    _driver("soapy")
    folders = [
        Path(folder) for folder in os.environ.get("SOAPY_SDR_PLUGIN_PATH", "").split(os.pathsep) if folder
    ]
    for prefix in [sys.base_prefix] if is_conda() else {"/usr", "/usr/local", sys.base_prefix}:
        folders += [
            *Path(prefix).glob("lib*/SoapySDR/modules*"),
            *Path(prefix).glob("lib/*/SoapySDR/modules*"),
        ]
    files = (file for folder in folders for file in folder.glob("*.so"))
    return sorted({file.stem.removeprefix("lib").removesuffix("Support").lower() for file in files})


def _hackrf() -> str:
    return f"{environment.load('radio.libhackrf').library_release()}; `hackrf_info` lists radios"


def _soapy() -> str:
    if drivers := _soapy_drivers():
        return f"drivers for {', '.join(drivers)}"
    remedy = how_to_install(debian="soapysdr-module-all", conda="soapysdr-module-NAME")
    raise RuntimeError(f"no drivers for other radios: {remedy}")


# Name, check, and whether the module needs it.
_CHECKS: tuple[tuple[str, Callable[[], str], bool], ...] = (
    ("Python", _python, True),
    ("GNU Radio", _gnu_radio, True),
    ("deeptrellis", _blocks, True),
    ("SIMD", _simd, True),
    ("ONNX Runtime", _onnx_runtime, True),
    ("Speed", _capacity, False),
    ("PyTorch", _extra("torch", "train", "to train some models"), False),
    ("Dask", _extra("distributed", "cluster", "for --scheduler"), False),
    ("GRC", _grc, False),
    ("extcap", _extcap, False),
    ("USRP", _usrp, False),
    ("HackRF", _hackrf, False),
    ("SoapySDR", _soapy, False),
)


def run(arguments: argparse.Namespace) -> int:
    broken = False
    for name, check, needed in _CHECKS:
        try:
            verdict, text = "ok", check()
        except Exception as error:  # Whatever is wrong, the report must go on.
            verdict, text = "BROKEN" if needed else "absent", " ".join(str(error).split())
            broken |= needed
        print(f"{verdict:<7}{name:<14}{text}")
        # Under the wrong NumPy, each compiled package that loads prints a traceback, or crashes.
        if broken and check is _python:
            print("Nothing else can be checked until that is mended.")
            break
    return int(broken)
