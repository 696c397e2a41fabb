# SPDX-License-Identifier: GPL-3.0-or-later
import threading
from collections import deque

from gnuradio import gr
from PyQt5 import QtCore, QtGui, QtWidgets

from .. import pdu
from ..ble.protocol.devices import DeviceTable
from ..ble.protocol.lines import HEADING, packet_line
from ..ble.protocol.parser import Parser
from .ble_packets import described_packet

_REFRESH_MS, _TABLE_REFRESH_MS = 100, 500
_MAX_ROWS = 1_000_000


class ble_packet_list(gr.basic_block):
    """Packet list: shows the newest Bluetooth LE packets from port `in`, one a line, in a Qt widget.

    Args:
        rows: The most lines that are kept, 1 to 1,000,000.
        table: Show a table of the devices that were heard, in place of the packets.
    """

    def __init__(self, *, rows: int = 1000, table: bool = False) -> None:
        gr.basic_block.__init__(self, "ble_packet_list", None, None)
        if not 1 <= rows <= _MAX_ROWS:
            raise ValueError(f"rows must be from 1 to {_MAX_ROWS:,}, not {rows}")
        if QtWidgets.QApplication.instance() is None:
            raise RuntimeError("the packet list needs a Qt application: set Generate Options to QT GUI")
        self._parser = Parser()
        self._table, self._rows = DeviceTable() if table else None, rows
        self._lock, self._is_stale = threading.Lock(), False
        self._waiting: deque[str] = deque(maxlen=rows)
        self._widget = QtWidgets.QWidget()
        self._widget.setMinimumSize(900, 200)
        self._text = QtWidgets.QPlainTextEdit()
        self._text.setReadOnly(True)
        self._text.setMaximumBlockCount(rows)
        self._text.setLineWrapMode(QtWidgets.QPlainTextEdit.LineWrapMode.NoWrap)
        heading = QtWidgets.QLabel(self._table.lines()[0] if self._table else HEADING)
        heading.setIndent(self._text.frameWidth() + round(self._text.document().documentMargin()))
        layout = QtWidgets.QVBoxLayout(self._widget)
        font = QtGui.QFont("monospace")
        font.setStyleHint(QtGui.QFont.StyleHint.TypeWriter)
        for part in (heading, self._text):
            part.setFont(font)
            layout.addWidget(part)
        # Only Qt's own thread may touch a widget.
        self._timer = QtCore.QTimer(self._widget)
        self._timer.timeout.connect(self._show_table if table else self._show_waiting)
        self._timer.start(_TABLE_REFRESH_MS if table else _REFRESH_MS)
        pdu.handle(self, "in", self._add)

    def widget(self) -> QtWidgets.QWidget:
        """The widget to add to a layout."""
        return self._widget

    def _add(self, message: pdu.Pmt) -> None:
        packet = described_packet(message, self._parser)
        if not self._table:
            self._waiting.append(packet_line(packet))
            return
        with self._lock:
            self._table.add(packet)
            self._is_stale = True

    def _show_table(self) -> None:
        with self._lock:
            if not (self._table and self._is_stale):
                return
            lines, self._is_stale = self._table.lines(self._rows + 1)[1:], False
        bar = self._text.verticalScrollBar()
        place = bar.value()
        self._text.setPlainText("\n".join(lines))
        bar.setValue(place)

    def _show_waiting(self) -> None:
        if lines := [self._waiting.popleft() for _ in range(len(self._waiting))]:
            self._text.appendPlainText("\n".join(lines))
