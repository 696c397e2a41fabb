# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_ble_learned_decoder
label: BLE Learned Decoder
category: '[Deep Trellis]/Bluetooth LE'
flags: [python]

parameters:
- id: list_size
  label: List Size
  dtype: int
  default: '64'
  hide: part
- id: model
  label: Model
  dtype: file_open
  default: ''
  hide: none
- id: sidecar
  label: Sidecar Endpoint
  dtype: string
  default: ''
  hide: none
- id: live
  label: Live Source
  dtype: bool
  default: 'False'
  hide: none

inputs:
- {domain: message, id: in}

outputs:
- {domain: message, id: ok, optional: true}
- {domain: message, id: fail, optional: true}

asserts:
- ${ 1 <= list_size <= 4096 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.ble_learned_decoder(
        model=${model} or None, sidecar=${sidecar} or None, list_size=${list_size}, live=${live})

documentation: |-
  The last stage of BLE Receiver: decodes failed bursts again with costs from a neural network, which reads packets under interference. It also finds packets that lie under another signal, if BLE Burst Finder sends busy air.

  in: BLE Decoder's ok, fail and air ports. Good packets pass straight through, and all stay in order of time.
  ok: one PDU for each good packet: header and payload, with metadata (sample, time, channel, phy, access_address, pdu, crc, crc_ok, snr_db, cfo_hz, mod_index, detector, list_rank).
  fail: the samples of each packet with a bad CRC, with the best guess in the metadata. Connect ok and fail to one port to keep them in order of time.

  List Size: paths that meet the CRC in each pass. Longer lists receive weaker packets and accept more false ones.
  Model: an ONNX network, such as one from "deeptrellis train ble --recording"; empty for the shipped one.
  Sidecar Endpoint: a running "deeptrellis sidecar" that retrains the model on the air that is received, or "own" to start one; empty for none.
  Live Source: spends at most one core, on the bursts likeliest to decode, so that a radio never waits.

file_format: 1
