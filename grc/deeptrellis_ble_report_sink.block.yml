# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_ble_report_sink
label: BLE Devices and Tracks Sink
category: '[Deep Trellis]/Bluetooth LE'
flags: [python]

parameters:
- id: devices
  label: Devices File
  dtype: file_save
  default: devices.csv
- id: tracks
  label: Tracks File
  dtype: file_save
  default: ''
- id: start_time
  label: Start Time (Unix s)
  dtype: raw
  default: None
  hide: part

inputs:
- domain: message
  id: in

asserts:
- ${ len(devices) + len(tracks) > 0 }
- ${ not tracks or tracks.lower().endswith(('.gpx', '.geojson', '.json')) }
- ${ start_time is None or start_time >= 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.ble_report_sink(devices=${devices}, tracks=${tracks}, start_time=${start_time})

documentation: |-
  Writes who was heard, and where drones flew. The files are replaced at the start, and brought up to date every few seconds and at the end.

  Input: PDUs from a BLE Receiver or BLE Parser.

  Devices File: CSV with a row for each device: address and its kind, name, PHYs, first and last heard, count, interval, level and carrier offset. Empty: none.
  Tracks File: each Remote ID drone's path and its operator's position. It ends in .gpx or .geojson. Empty: none.
  Start Time (Unix s): the moment from which packet times count. None: when the flowgraph starts, unless the radio's clock gives dates.

file_format: 1
