# SPDX-License-Identifier: GPL-3.0-or-later
"""deeptrellis ble-rx: receives Bluetooth LE from recordings or a radio."""

import argparse
import gc
import os

from ..io.output import check_outputs, is_named_file, is_standard_output
from ..sniffer import jobs
from ..sniffer.process import prepare_process
from . import ble_values as values

_REQUEST_FLAGS = ("args", "gain", "antenna", "ppm", "bandwidth", "stream_args")
_RADIO_FLAGS = (*_REQUEST_FLAGS, "reconnect", "record")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE|- [FILE ...] [options]\n       %(prog)s --radio hackrf|usrp|soapy [options]"
    parser.epilog = (
        "--channel alone: the input is centred on that channel. --freq alone: every channel that fits is "
        "received. Both: that channel, at its offset. Flags override what a file says."
    )
    group = parser.add_argument_group("input")
    add = group.add_argument
    add(
        "files",
        nargs="*",
        metavar="FILE",
        help="raw IQ, SigMF, WAV, .sdriq, .C16 or File Meta Sink; - is standard input",
    )
    values.add_recording_arguments(group)
    add("--antennas", type=int, choices=(1, 2), help="default: as many as a file has, and one of a radio")
    add("--scheduler", metavar="ADDRESS", help="spread the files over this Dask scheduler's workers")

    add = parser.add_argument_group("radio").add_argument
    add("--radio", type=str.lower, choices=("hackrf", "usrp", "soapy"))
    add("--args", metavar="DEVICE_ARGS", help="passed to the driver, such as serial=1234 or driver=lime")
    add("--stream-args", metavar="ARGS", help="passed to the driver's stream, such as buffers=512")
    add(
        "--gain",
        action="append",
        metavar="auto|DB|NAME=DB,...",
        help="set by the noise and the peaks; overall; or by stage, such as LNA=32,VGA=24",
    )
    add("--bandwidth", type=values.frequency, metavar="HZ", help="of its filter (default: by the channels)")
    add("--antenna", metavar="NAME", help="the radio's port")
    add("--reconnect", action="store_true", default=None, help="wait for a radio that stalls or is unplugged")
    add("--ppm", type=values.ppm, help="how fast the radio's crystal runs")
    add(
        "--record",
        metavar="NAME",
        help="also save the samples as SigMF, in --format, with the packets annotated",
    )

    group = parser.add_argument_group("receiver")
    add = group.add_argument
    add(
        "--phy",
        type=values.phys("1M", "2M", "coded"),
        metavar="1M,2M,coded",
        help="default: all that the rate allows",
    )
    values.add_link_arguments(group)
    add("--find-links", action="store_true", help="also find connections that are already running")
    add(
        "--detector",
        type=str.lower,
        choices=("auto", "formula", "learned", "model"),
        metavar="auto|formula|learned",
        help="formula, also spelt model, uses no network (default: auto)",
    )
    add("--model", metavar="FILE.onnx", help="the learned detector's model")
    add("--sidecar", metavar="ENDPOINT", help="a sidecar that retrains the model")
    add("--list-size", type=int, metavar="N", help="paths to try against the CRC")

    add = parser.add_argument_group("output").add_argument
    add("--bad-crc", action="store_true", help="also report packets that fail their CRC")
    add("--jsonl", metavar="FILE", help="write JSON Lines; - is standard output")
    add("--pcap", metavar="FILE", help="write pcap for Wireshark; - is standard output")
    add("--append", action="store_true", help="continue output files that exist, instead of replacing them")
    add(
        "--rotate",
        type=values.rotation,
        metavar="SIZE|TIME",
        help="begin new files after so much, such as 100MB or 1h, and date the old ones",
    )
    add(
        "--quiet",
        "-q",
        action="count",
        default=0,
        help="show no packet lines or progress; twice, only errors",
    )
    jobs.add_arguments(parser)


def _check_inputs(arguments: argparse.Namespace) -> None:
    if arguments.radio:
        if arguments.files:
            raise ValueError(f"give either --radio or a file ({arguments.files[0]}), not both")
        if arguments.swap_iq or arguments.scheduler is not None:
            raise ValueError(
                f"{'--swap-iq' if arguments.swap_iq else '--scheduler'} is for files, not for --radio"
            )
    elif not arguments.files:
        raise ValueError("no input: name a file, - for standard input, or --radio hackrf|usrp|soapy")
    elif flags := values.given(arguments, *_RADIO_FLAGS):
        raise ValueError(f"--{next(iter(flags)).replace('_', '-')} needs --radio")
    elif "-" in arguments.files and (len(arguments.files) > 1 or arguments.scheduler is not None):
        raise ValueError("standard input cannot go with other files or --scheduler")
    for name, path in values.given(arguments, "jsonl", "pcap", "record").items():
        if not path:
            raise ValueError(f"--{name} needs a file name")
    files = [
        path for path in (arguments.jsonl, arguments.pcap, arguments.record) if path and is_named_file(path)
    ]
    if arguments.rotate and not files:
        raise ValueError("--rotate needs a file to write: give --pcap, --jsonl or --record")
    if arguments.append and not (arguments.jsonl or arguments.pcap or arguments.record or arguments.devices):
        raise ValueError("--append needs a file to write: give --pcap, --jsonl or --record")
    if arguments.rotate and (arguments.record or "").lower().endswith(".sigmf"):
        raise ValueError("--rotate cannot pack archives as it goes: give --record a name without .sigmf")


def run(arguments: argparse.Namespace) -> int:
    _check_inputs(arguments)
    silent = arguments.quiet > 1
    prepare_process(silent=silent)
    # Modules are no garbage, and searching them for it takes a sixth of the time to start and to end.
    gc.disable()
    from ..io.recording import files_of
    from ..io.recording_writer import files_written, is_sigmf
    from ..io.rotation import Rotation
    from ..io.samples import FORMATS
    from ..sniffer.outputs import Outputs
    from ..sniffer.settings import Settings
    from ..sniffer.terminal import Terminal

    gc.freeze()
    gc.enable()
    options = vars(arguments)
    chosen, report_paths = jobs.settings(options), jobs.files_written(options)
    record = arguments.record
    if record and not is_sigmf(record):
        record += ".sigmf-meta"
    written = [path for path in (arguments.jsonl, arguments.pcap) if path] + report_paths
    read = [member for path in arguments.files for member in files_of(path)] + jobs.files_read(options)
    if arguments.model:
        from ..io.model_file import files_of_model

        read += files_of_model(arguments.model)
    check_outputs(written + (files_written(record) if record else []), read)

    receiver = values.given(arguments, *values.LINK_OPTIONS, "detector", "model", "sidecar", "list_size")
    if arguments.phy:
        receiver["phys"] = ",".join(arguments.phy)
    if arguments.find_links:
        receiver["find_links"] = True
    if arguments.scheduler and arguments.model and os.path.exists(arguments.model):
        receiver["model"] = os.path.abspath(arguments.model)
    settings = Settings(
        sample_format=FORMATS.get(arguments.format),
        receiver=receiver,
        **chosen,
        **values.given(
            arguments, "samp_rate", "freq", "channel", "swap_iq", "bad_crc", "duration", "antennas"
        ),
    )
    talkative = not arguments.quiet
    to_stdout = any(map(is_standard_output, written))
    terminal = Terminal(packets=talkative and not to_stdout, status=talkative, notes=not silent)
    rotation = Rotation(**arguments.rotate) if arguments.rotate else None
    with Outputs(
        terminal,
        jsonl_path=arguments.jsonl,
        pcap_path=arguments.pcap,
        append=arguments.append,
        rotation=rotation,
        reports=jobs.reports(options, terminal),
        has_other_files=bool(record) or any(map(is_named_file, report_paths)),
    ) as outputs:
        if arguments.radio:
            from ..sniffer.live import receive_live
            from ..sniffer.tuning import request_for

            request = request_for(
                arguments.radio, settings, **values.given(arguments, *_REQUEST_FLAGS, "antennas")
            )
            return receive_live(request, settings, outputs, record, reconnect=bool(arguments.reconnect))
        from ..sniffer.files import receive_files

        return receive_files(arguments.files, settings, outputs, arguments.scheduler)
