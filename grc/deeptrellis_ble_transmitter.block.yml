# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_ble_transmitter
label: BLE Transmitter
category: '[Deep Trellis]/Bluetooth LE'
flags: [python]

parameters:
- id: samp_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: phy
  label: PHY
  dtype: string
  default: S8
  options: [1M, 2M, S2, S8]
  option_labels: [LE 1M, LE 2M, LE Coded S=2, LE Coded S=8]
- id: channel
  label: Channel Index
  dtype: int
  default: '37'
- id: freq
  label: Centre Frequency (Hz)
  dtype: raw
  default: None
  hide: ${ 'part' if freq is None else 'none' }
- id: transmitter
  label: Impairments
  dtype: enum
  default: "'ideal'"
  options: ["'ideal'", "'typical'", "'dirty'"]
  option_labels: [None, Typical transmitter, Dirty transmitter]
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: ${ 'all' if transmitter == "'ideal'" else 'part' }
- id: gap
  label: Gap (s)
  dtype: real
  default: 150e-6
  hide: part
- id: continuous
  label: When Idle
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Send nothing, Send zeros]
- id: access_address
  label: Access Address
  dtype: hex
  default: '0x8E89BED6'
  hide: part
- id: crc_init
  label: CRC Start
  dtype: hex
  default: '0x555555'
  hide: part
- id: whitening
  label: Whitening
  dtype: string
  default: auto
  hide: part

inputs:
- domain: message
  id: in

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ 1e6 <= samp_rate <= 122.88e6 }
- ${ 0 <= channel <= 39 }
- ${ 0 <= gap <= 10 }
- ${ whitening in ('auto', 'off') or 0 <= int(whitening) <= 39 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.ble_transmitter(
        ${samp_rate}, phy=${phy}, channel=${channel}, freq=${freq},
        access_address=${access_address}, crc_init=${crc_init}, whitening=${whitening},
        transmitter=${transmitter}, gap=${gap}, continuous=${continuous}, seed=${seed})
  callbacks:
  - set_phy(${phy})

documentation: |-
  Modulates Bluetooth LE packets, adding preamble, access address, CRC, whitening and coding.

  Input: PDUs of bytes: two header bytes, the second counting the payload, then the payload. Metadata phy, channel, access_address and crc_init override the settings for one packet. A bad PDU, or one that finds 4096 waiting, is logged and dropped.
  Output: complex samples of unit power. Each packet with its gap is tagged packet_len, tx_sob and tx_eob.

  Sample Rate (Hz): 1e6 to 122.88e6.
  PHY: may change while running.
  Channel Index: index, 0 to 39.
  Centre Frequency (Hz): the output's centre frequency. None: the channel's own.
  Impairments: drawn for each packet. Typical: carrier within 100 kHz, modulation index 0.48 to 0.52, clock within 20 ppm. Dirty: the RF-PHY test suite's table and drift.
  Seed: for the impairments.
  Gap (s): zeros after each packet.
  When Idle: nothing suits a radio that sends bursts; zeros suit a simulated channel, with a Throttle.
  Access Address, CRC Start: 32 and 24 bits; the defaults are those of advertising.
  Whitening: auto (by the channel), off, or a channel index.

file_format: 1
