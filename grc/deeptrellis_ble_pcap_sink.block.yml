# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_ble_pcap_sink
label: BLE pcap Sink
category: '[Deep Trellis]/Bluetooth LE'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: ble.pcap
- id: start_time
  label: Start Time (Unix s)
  dtype: raw
  default: None
  hide: part
- id: append
  label: Append
  dtype: bool
  default: 'False'
  hide: part

inputs:
- domain: message
  id: in

asserts:
- ${ len(path) > 0 }
- ${ start_time is None or start_time >= 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.ble_pcap_sink(${path}, start_time=${start_time}, append=${append})

documentation: |-
  Writes packets for Wireshark (pcap, link type 256), each as it arrives, so that the file is valid at any moment.

  Input: PDUs from a BLE Receiver or BLE Parser. Connect the receiver's fail port too to keep packets with a bad CRC.

  File: replaced if it exists, or with Append continued, and closed when the flowgraph stops. With a named pipe, the flowgraph waits for a reader such as `wireshark -k -i PIPE`.
  Start Time (Unix s): the moment from which packet times count. None: when the flowgraph starts, unless the radio's clock gives dates.

file_format: 1
