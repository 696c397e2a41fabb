# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_ble_parser
label: BLE Parser
category: '[Deep Trellis]/Bluetooth LE'
flags: [python]

parameters:
- id: band
  label: Band
  dtype: enum
  default: unknown
  options: [unknown, channel, freq]
  option_labels: [Not given, One channel, All that fit]
- id: samp_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
  hide: ${ 'all' if band == 'unknown' else 'part' }
- id: channel
  label: Channel Index
  dtype: int
  default: '37'
  hide: ${ 'none' if band == 'channel' else 'all' }
- id: freq
  label: Centre Frequency (Hz)
  dtype: real
  default: 2427e6
  hide: ${ 'none' if band == 'freq' else 'all' }
- id: addresses
  label: Only Addresses
  dtype: string
  default: ''
  hide: ${ 'none' if addresses else 'part' }
- id: min_level_db
  label: Least Level (dBFS)
  dtype: raw
  default: None
  hide: ${ 'part' if min_level_db is None else 'none' }

inputs:
- domain: message
  id: in

outputs:
- domain: message
  id: out
  optional: true

asserts:
- ${ band == 'unknown' or 1e6 <= samp_rate <= 122.88e6 }
- ${ band != 'channel' or 0 <= channel <= 39 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.ble_parser(
        ${ None if band == 'unknown' else samp_rate },
        channel=${ channel if band == 'channel' else None },
        freq=${ freq if band == 'freq' else None },
        addresses=${addresses},
        min_level_db=${min_level_db})
  callbacks:
  - set_samp_rate(${ None if band == 'unknown' else samp_rate })
  - set_channel(${ channel if band == 'channel' else None })
  - set_freq(${ freq if band == 'freq' else None })

documentation: |-
  Says what each packet is. It follows AuxPtr, joins chains, reads advertising data and Remote ID, and tells a connection's two ends apart.

  Input: PDUs from a BLE Receiver. Connect both ok and fail here to see both in time order.
  Output: the same PDUs, their metadata extended with type, address, name, remote_id and the other keys of ble-rx --jsonl.

  Band: what the receiver listens to. If given, pointers that lead out of it are marked (aux_pointer.in_band).
  Sample Rate (Hz), Channel Index (0 to 39), Centre Frequency (Hz): as set on the receiver.
  Only Addresses: device addresses such as c0:ff:ee:00:00:01, with commas between them. Only their packets pass, with their auxiliary and connection packets. Empty: all pass.
  Least Level (dBFS): weaker packets are left out, unless a packet that passed leads to them. None: all pass.

file_format: 1
