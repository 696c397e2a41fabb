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
- id: names
  label: Only Names
  dtype: string
  default: ''
  hide: ${ 'none' if names else 'part' }
- id: links
  label: Only Links
  dtype: string
  default: ''
  hide: ${ 'none' if links else 'part' }
- id: min_level_db
  label: Least Level (dBFS)
  dtype: raw
  default: None
  hide: ${ 'part' if min_level_db is None else 'none' }
- id: hide_empty
  label: Hide Empty Packets
  dtype: bool
  default: 'False'
  hide: ${ 'none' if hide_empty else 'part' }
- id: key_file
  label: Key File
  dtype: file_open
  default: ''
  hide: ${ 'none' if key_file else 'part' }
- id: irks
  label: IRKs
  dtype: string
  default: ''
  hide: part
- id: ltks
  label: LTKs
  dtype: string
  default: ''
  hide: part
- id: raw_text
  label: Addresses and Names
  dtype: enum
  default: auto
  options: [auto, 'True', 'False']
  option_labels: [Bytes (text if placed before 0.2), Bytes, Text]
  hide: part
# Flowgraphs saved before raw_text existed expect text. They hold 0 here, which a message block never uses.
# The released ble_file_replay.grc and its copies omit it, so `make` knows them by their id and channel.
- id: maxoutbuf
  label: Max Output Buffer
  dtype: int
  default: '-1'
  hide: all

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
    <%
        expects_text = '-' not in maxoutbuf or (id, channel) == ('parser', 'channel')
    %>\
    deeptrellis.ble_parser(
        ${ None if band == 'unknown' else samp_rate },
        channel=${ channel if band == 'channel' else None },
        freq=${ freq if band == 'freq' else None },
        addresses=${addresses},
        min_level_db=${min_level_db},
        names=${names},
        links=${links},
        hide_empty=${hide_empty},
        irks=${irks},
        ltks=${ltks},
        key_file=${key_file},
        raw_text=${ not expects_text if raw_text == 'auto' else raw_text })
  callbacks:
  - set_samp_rate(${ None if band == 'unknown' else samp_rate })
  - set_channel(${ channel if band == 'channel' else None })
  - set_freq(${ freq if band == 'freq' else None })

documentation: |-
  Says what each packet is. It follows AuxPtr, joins chains, reads advertising data and Remote ID, tells a connection's two ends apart, numbers LE Audio payloads, and decrypts with the keys that you give.

  Input: PDUs from a BLE Receiver. Connect both ok and fail here to see both in time order.
  Output: the same PDUs, their metadata extended with type, address, name, remote_id and the other keys of ble-rx --jsonl.

  Band: what the receiver listens to. If given, pointers that lead out of it are marked (aux_pointer.in_band).
  Sample Rate (Hz), Channel Index (0 to 39), Centre Frequency (Hz): as set on the receiver.
  Only Addresses: device addresses such as c0:ff:ee:00:00:01, or IRKs' names, with commas between them. Only their packets pass, with their auxiliary packets and links. Empty: all pass.
  Only Names: the same, for devices whose name holds one of these texts, in any case.
  Only Links: access addresses in hex, or advertising, connection, periodic, bis or cis.
  Least Level (dBFS): weaker packets are left out, unless a packet that passed leads to them. None: all pass.
  Hide Empty Packets: leaves out those that only keep a link alive.
  Key File: lines of "irk NAME=HEX" and "ltk HEX", each key 32 hex digits, most significant first. Give the BLE Receiver the same file, so that it follows the links that encrypted packets announce.
  IRKs, LTKs: the same keys, with commas between them. These are saved in the flowgraph, so prefer the file.
  Addresses and Names: GNU Radio never frees text, so with Text each distinct one takes about 200 bytes for as long as the flowgraph runs. Bytes gives them as UTF-8, which this module's other blocks read.

file_format: 1
