# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_ble_decoder
label: BLE Decoder
category: '[Deep Trellis]/Bluetooth LE'
flags: [python]

parameters:
- id: list_size
  label: List Size
  dtype: int
  default: '64'
  hide: part
- id: raw_bytes
  label: PDU and CRC Keys
  dtype: enum
  default: 'True'
  options: ['False', 'True']
  option_labels: [Hex text, Bytes]
  hide: part

inputs:
- {domain: message, id: in}

outputs:
- {domain: message, id: ok, optional: true}
- {domain: message, id: fail, optional: true}
- {domain: message, id: air, optional: true}

asserts:
- ${ 0 <= list_size <= 4096 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.ble_decoder(${list_size}, raw_bytes=${raw_bytes})

documentation: |-
  The second stage of BLE Receiver: searches code and modulation in one trellis, with Gaussian costs.

  in: bursts from BLE Burst Finder.
  ok: one PDU for each good packet: header and payload, with metadata (sample, time, channel, phy, access_address, pdu, crc, crc_ok, snr_db, cfo_hz, mod_index, detector, list_rank).
  fail: the samples of each packet with a bad CRC, with the best guess in the metadata. Connect ok and fail to one port to keep them in order of time.
  air: what the finder sends under Send Busy Air, for BLE Learned Decoder.

  List Size: paths that meet the CRC in each pass. Longer lists hear weaker packets and accept more false ones. 0 leaves every burst to BLE Learned Decoder.
  PDU and CRC Keys: choose Bytes for runs of days. GNU Radio never frees text, so hex costs a few hundred bytes for each distinct packet.

file_format: 1
