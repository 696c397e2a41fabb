# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes a recording as it is made: raw samples, a SigMF pair or a SigMF archive, by the file's extension."""

import json
import os
import shutil
import tarfile
import tempfile
from contextlib import ExitStack
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from .. import __version__
from .output import RecordFile
from .samples import Piece, SampleFormat
from .sigmf_metadata import ARCHIVE, DATA, EXTENSION, META, datatype_of


def is_sigmf(path: str) -> bool:
    return path.lower().endswith((META, DATA, ARCHIVE))


def files_written(path: str) -> list[str]:
    stem, extension = os.path.splitext(path)
    if extension.lower() in (META, DATA):
        return [path if extension.lower() == member else stem + member for member in (META, DATA)]
    return [path]


class RawWriter:
    def __init__(self, path: str) -> None:
        self._data = RecordFile(path)

    def write(self, piece: Piece) -> None:
        self._data.write(piece.data)

    def annotate(self, packet: dict[str, Any], centre_hz: float) -> None:
        """A raw file has no place for notes."""

    def close(self) -> None:
        self._data.close()


class SigmfWriter(RawWriter):
    def __init__(self, path: str, sample_format: SampleFormat, samp_rate: float, freq: float, about: str):
        self.unix_time: float | None = None
        self._format, self._samp_rate, self._freq, self._about = sample_format, samp_rate, freq, about
        self._resources = ExitStack()
        folder = Path(path).parent
        self._archive = path if path.lower().endswith(ARCHIVE) else None
        if self._archive:
            scratch = self._resources.enter_context(tempfile.TemporaryDirectory(dir=folder))
            path = os.path.join(scratch, Path(path).stem + META)
        self._meta_path, self._data_path = files_written(path)
        super().__init__(self._data_path)
        # On disk, so that memory stays flat over days.
        self._annotations = self._resources.enter_context(tempfile.TemporaryFile("w+", dir=folder))  # noqa: SIM115
        self._separator = ""
        self._captures = [(0, 0.0)]
        self._samples = 0
        # From now on even a killed run leaves a pair that can be read.
        self._write_metadata()

    def write(self, piece: Piece) -> None:
        super().write(piece)
        if piece.time is not None and self._samples:
            self._captures.append((self._samples, piece.time))
        self._samples += len(piece.data) // self._format.sample_bytes

    def annotate(self, packet: dict[str, Any], centre_hz: float) -> None:
        """Packets must come in time order."""
        half_width = 1e6 if packet["phy"] == "2M" else 0.5e6
        annotation = {
            "core:sample_start": max(packet["sample"], 0),
            "core:sample_count": round(packet["duration"] * self._samp_rate),
            "core:freq_lower_edge": centre_hz - half_width,
            "core:freq_upper_edge": centre_hz + half_width,
            "core:label": f"{packet['phy']} {packet.get('type', '')}".strip(),
        }
        for key in ("channel", "phy", "access_address", "pdu", "crc_ok", "snr_db"):
            if packet.get(key) is not None:
                annotation[f"deeptrellis:{key}"] = packet[key]
        self._annotations.write(f"{self._separator}\n    {json.dumps(annotation)}")
        self._separator = ","

    def _capture(self, sample: int, time: float) -> dict[str, Any]:
        capture: dict[str, Any] = {
            "core:sample_start": sample,
            "core:global_index": round(time * self._samp_rate),
            "core:frequency": self._freq,
        }
        if self.unix_time is not None:
            moment = datetime.fromtimestamp(self.unix_time + time, timezone.utc)
            capture["core:datetime"] = moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        return capture

    def _write_metadata(self) -> None:
        head = {
            "global": {
                "core:version": "1.2.0",
                "core:datatype": datatype_of(self._format),
                "core:sample_rate": self._samp_rate,
                "core:description": self._about,
                "core:recorder": f"gr-deeptrellis {__version__}",
                "core:extensions": [EXTENSION],
            },
            "captures": [self._capture(*capture) for capture in self._captures],
        }
        scratch = Path(self._meta_path + ".partial")
        try:
            with scratch.open("w") as file:
                file.write(json.dumps(head, indent=2).removesuffix("\n}") + ',\n  "annotations": [')
                self._annotations.seek(0)
                shutil.copyfileobj(self._annotations, file)
                file.write("\n  ]\n}\n")
            scratch.replace(self._meta_path)
        finally:
            scratch.unlink(missing_ok=True)

    def close(self) -> None:
        with self._resources:
            super().close()
            self._write_metadata()
            if self._archive:
                with tarfile.open(self._archive, "w") as archive:
                    for member in map(Path, (self._meta_path, self._data_path)):
                        archive.add(member, f"{member.stem}/{member.name}")
