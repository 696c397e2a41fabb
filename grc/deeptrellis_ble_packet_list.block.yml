# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_ble_packet_list
label: QT GUI BLE Packet List
category: '[Deep Trellis]/Bluetooth LE'
flags: [python, need_qt_gui]

parameters:
- id: table
  label: Show
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Packets, Devices]
- id: rows
  label: Rows
  dtype: int
  default: '1000'
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: in

asserts:
- ${ 1 <= rows <= 1000000 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    <%
        win = 'self._%s_win' % id
    %>\
    deeptrellis.ble_packet_list(rows=${rows}, table=${table})
    ${win} = self.${id}.widget()
    ${gui_hint() % win}

documentation: |-
  Shows a line for each packet: time, channel, PHY, SNR, type, address, name and other details.

  Input: PDUs from a BLE Receiver or BLE Parser.

  Show: Devices gives a table with a row for each device, in place of the packets.
  Rows: how many of the newest packets or devices to show.
  GUI Hint: where the list goes in the window, as for any QT GUI block.

file_format: 1
