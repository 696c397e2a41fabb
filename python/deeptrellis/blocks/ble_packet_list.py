# SPDX-License-Identifier: GPL-3.0-or-later
from collections import deque

from gnuradio import gr
from PyQt5 import QtCore, QtGui, QtWidgets

from .. import pdu
from ..ble.protocol.lines import HEADING, packet_line
from ..ble.protocol.parser import Parser
from .ble_packets import described_packet

_REFRESH_MS = 100
_MAX_ROWS = 1_000_000


class ble_packet_list(gr.basic_block):
    """Packet list: shows the newest Bluetooth LE packets from port `in`, one a line, in a Qt widget.

    Args:
        rows: The most lines that are kept, 1 to 1,000,000.
    """

    def __init__(self, *, rows: int = 1000) -> None:
        gr.basic_block.__init__(self, "ble_packet_list", None, None)
        if not 1 <= rows <= _MAX_ROWS:
            raise ValueError(f"rows must be from 1 to {_MAX_ROWS:,}, not {rows}")
        if QtWidgets.QApplication.instance() is None:
            raise RuntimeError("the packet list needs a Qt application: set Generate Options to QT GUI")
        self._parser = Parser()
        self._waiting: deque[str] = deque(maxlen=rows)
        self._widget = QtWidgets.QWidget()
        self._widget.setMinimumSize(900, 200)
        self._text = QtWidgets.QPlainTextEdit()
        self._text.setReadOnly(True)
        self._text.setMaximumBlockCount(rows)
        self._text.setLineWrapMode(QtWidgets.QPlainTextEdit.LineWrapMode.NoWrap)
        heading = QtWidgets.QLabel(HEADING)
        heading.setIndent(self._text.frameWidth() + round(self._text.document().documentMargin()))
        layout = QtWidgets.QVBoxLayout(self._widget)
        font = QtGui.QFont("monospace")
        font.setStyleHint(QtGui.QFont.StyleHint.TypeWriter)
        for part in (heading, self._text):
            part.setFont(font)
            layout.addWidget(part)
        # Only Qt's own thread may touch a widget.
        self._timer = QtCore.QTimer(self._widget)
        self._timer.timeout.connect(self._show_waiting)
        self._timer.start(_REFRESH_MS)
        pdu.handle(self, "in", self._add)

    def widget(self) -> QtWidgets.QWidget:
        """The widget to add to a layout."""
        return self._widget

    def _add(self, message: pdu.Pmt) -> None:
        self._waiting.append(packet_line(described_packet(message, self._parser)))

    def _show_waiting(self) -> None:
        if lines := [self._waiting.popleft() for _ in range(len(self._waiting))]:
            self._text.appendPlainText("\n".join(lines))
