# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens an IQ recording of any kind and reads it in pieces, in constant memory."""

import fcntl
import io
import math
import os
import stat
from contextlib import ExitStack, suppress
from functools import partial

from . import meta_sink, recorders, sigmf_files, wav
from .samples import SampleFormat, format_from_extension
from .stream import MOST_PIECE_BYTES, PIECE_SAMPLES, Given, Reader, Recording

__all__ = [
    "MOST_PIECE_BYTES",
    "PIECE_SAMPLES",
    "UNIX_TIMES_FROM",
    "Recording",
    "files_of",
    "open_recording",
]

# Times from here on (September 2001) are dates: the radio's clock has been set.
UNIX_TIMES_FROM = 1e9
MOST_ANTENNAS = 2
_NOT_SAMPLES = {
    b"\xd4\xc3\xb2\xa1\x02\x00": "a pcap file of packets: open it in Wireshark",
    b"\x0a\x0d\x0d\x0a": "a pcapng file of packets: open it in Wireshark",
    b"\x1f\x8b\x08\x08": "compressed with gzip: unpack it, or pipe it in through zcat",
    b"\x1f\x8b\x08\x00": "compressed with gzip: unpack it, or pipe it in through zcat",
    b"\xfd7zXZ\x00": "compressed with xz: unpack it, or pipe it in through xzcat",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or pipe it in through zstdcat",
    b"BZh91AY&SY": "compressed with bzip2, as URH's .coco files are: unpack it with tar",
    b"PK\x03\x04": "a zip archive: unpack it",
}


def _read_wav(recording: Recording, given: Given) -> None:
    reader = recording._reader
    reader.read(12)
    header = wav.read_header(reader.read, given.format, allow_real=given.allow_real)
    recording.format, recording.samp_rate, recording.freq = header.format, header.samp_rate, header.freq
    recording.streams = header.streams
    recording._stretches = partial(wav.stretches, header, reader.peek)
    recording.stated_bytes = header.data_bytes
    if recording.data_bytes and recording.data_bytes - (header.data_bytes or math.inf) >= wav.LENGTH_MODULUS:
        recording.notes.append("The WAV header cannot state a length over 4 GiB: reading to the file's end.")


def _read_meta_sink(recording: Recording, headers: Reader, given: Given) -> None:
    if not (first := meta_sink.next_with_samples(headers.read, headers.peek)):
        raise ValueError("its File Meta Sink header is cut short")
    if not (sample_format := given.format or first.format):
        raise ValueError(
            "its File Meta Sink header describes no complex samples: if it is wrong, give the format"
        )
    recording.format, recording.samp_rate, recording.freq = sample_format, first.samp_rate, first.freq
    recording.streams = 1
    recording.unix_time = sum(first.time) if sum(first.time) >= UNIX_TIMES_FROM else None
    recording._stretches = partial(
        meta_sink.stretches, first, headers.read, headers.peek, sample_format.sample_bytes
    )


def _read_any_header(recording: Recording, path: str, given: Given, resources: ExitStack) -> None:
    reader = recording._reader
    start, extension = reader.peek(recorders.SDRIQ_HEADER_BYTES), os.path.splitext(path)[1].lower()
    if wav.is_wav(start):
        return _read_wav(recording, given)
    if meta_sink.is_header(start):
        if extension == meta_sink.DETACHED:
            raise ValueError(f"it holds only headers: name the samples, {os.path.splitext(path)[0]}")
        return _read_meta_sink(recording, reader, given)
    if header := recorders.read_sdriq_header(start):
        reader.read(recorders.SDRIQ_HEADER_BYTES)
        recording.format, recording.samp_rate, recording.freq, recording.unix_time = header
        recording.format, recording.streams = given.format or recording.format, 1
        return None
    if extension == ".wav" or (extension == ".sdriq" and not given.format):
        kind = "WAV" if extension == ".wav" else "valid SDRangel"
        raise ValueError(f"it has no {kind} header: if it holds raw samples, give it another extension")
    for magic, kind in _NOT_SAMPLES.items():
        if start.startswith(magic):
            raise ValueError(f"it holds no raw samples, but is {kind}")
    if os.path.isfile(path + meta_sink.DETACHED):
        headers = Reader(resources.enter_context(io.FileIO(path + meta_sink.DETACHED)))
        if meta_sink.is_header(headers.peek(16)):
            _read_meta_sink(recording, headers, given)
    return None


def _open_plain(path: str, given: Given, resources: ExitStack) -> Recording:
    stream = resources.enter_context(io.FileIO(0, closefd=False) if path == "-" else io.FileIO(path))
    if stream.isatty():
        raise ValueError("it is a terminal: pipe samples in, or name a file")
    status = os.fstat(stream.fileno())
    reader = Reader(stream, pipe=None if stat.S_ISREG(status.st_mode) else stream.fileno())
    stored = given.format or format_from_extension(path, allow_real=given.allow_real)
    recording = Recording(
        "standard input" if path == "-" else path, reader, stored, streams=given.antennas or 1
    )
    if stat.S_ISREG(status.st_mode):
        recording.data_bytes = status.st_size - stream.tell()
    else:
        with suppress(OSError, AttributeError):  # Fewer, larger reads, where the system allows.
            fcntl.fcntl(stream, fcntl.F_SETPIPE_SZ, 1 << 20)
    _read_any_header(recording, path, given, resources)
    if notes := next(filter(os.path.isfile, recorders.portapack_notes_of(path)), None):
        recording.freq, recording.samp_rate = recorders.read_portapack_notes(
            notes, given.freq, given.samp_rate
        )
    recording.named_freq, named_rate = recorders.tuning_in_name(path)
    if named_rate and not (recording.samp_rate or given.samp_rate):
        recording.samp_rate = named_rate
        recording.notes.append(f"Assuming {named_rate / 1e6:.7g} Msps, from the file's name.")
    return recording


def _take_antennas(recording: Recording, wanted: int | None) -> None:
    if wanted and wanted > recording.streams:
        raise ValueError(f"it holds one antenna's samples, not {wanted}")
    recording.antennas = wanted or min(recording.streams, MOST_ANTENNAS)
    if recording.antennas < recording.streams:
        first = "first" if recording.antennas == 1 else f"first {recording.antennas}"
        recording.notes.append(f"Reading the {first} of its {recording.streams} streams.")


def open_recording(
    path: str,
    *,
    sample_format: SampleFormat | None = None,
    samp_rate: float | None = None,
    freq: float | None = None,
    antennas: int | None = 1,
    allow_real: bool = False,
) -> Recording:
    """Opens a file, or standard input for "-". What is given here overrides what the file says.

    antennas is how many of the file's streams to read, or None for up to two. A raw file is taken to
    interleave that many. allow_real admits mono WAV, SigMF's real types, .f32 and .s16.
    """
    given = Given(sample_format, samp_rate, freq, antennas, allow_real)
    with ExitStack() as resources:
        try:
            recording = sigmf_files.open_sigmf(path, given, resources) or _open_plain(path, given, resources)
            if recording.format.is_real and not allow_real:
                raise ValueError(
                    "it holds real samples, and I and Q are needed: if that is wrong, give the format"
                )
            _take_antennas(recording, antennas)
        except ValueError as error:
            raise ValueError(f"{'standard input' if path == '-' else path}: {error}") from None
        recording.samp_rate = samp_rate or recording.samp_rate
        recording.freq = freq or recording.freq
        recording._resources = resources.pop_all()
    return recording


def files_of(path: str) -> list[str]:
    """Every file that belongs to the recording at path."""
    beside = [path + meta_sink.DETACHED, *recorders.portapack_notes_of(path)]
    return sigmf_files.files_of(path) or [path, *filter(os.path.exists, beside)]
