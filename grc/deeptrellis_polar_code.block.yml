# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_polar_code
label: Polar Code
category: '[Deep Trellis]/Error Coding/Polar'
flags: [show_id, python]

parameters:
- id: length
  label: Length
  dtype: int
  default: '64'
- id: design
  label: Positions From
  dtype: enum
  default: info_bits
  options: [info_bits, frozen_positions, info_positions]
  option_labels: [5G's order, Frozen set, Information set]
- id: info_bits
  label: Information Bits
  dtype: int
  default: '32'
  hide: ${ 'none' if design == 'info_bits' else 'all' }
- id: positions
  label: Positions
  dtype: raw
  default: list(range(16))
  hide: ${ 'all' if design == 'info_bits' else 'none' }
- id: crc
  label: CRC
  dtype: raw
  default: '0x61'
  options: ['0', '0x61', '0xE21', '0x11021', '0x1B2B117']
  option_labels: [None, CRC-6, CRC-11, CRC-16, CRC-24C]
- id: bit_reversed
  label: Sending Order
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [Bit-reversed (gr-fec), Natural (5G)]
  hide: part

value: "${ deeptrellis.polar.Code(length, **{str(design): info_bits if design == 'info_bits' else positions}, crc=crc, bit_reversed=bit_reversed) }"

asserts:
- ${ length in (32, 64, 128, 256, 512, 1024) }
- ${ design != 'info_bits' or crc.bit_length() <= info_bits <= length }
- ${ design == 'info_bits' or len(set(positions)) == len(positions) }
- ${ design == 'info_bits' or all(0 <= position < length for position in positions) }

templates:
  imports: from gnuradio import deeptrellis
  var_make: self.${id} = ${id} = deeptrellis.polar.Code(${length}, ${design}=${info_bits if design == 'info_bits' else positions}, crc=${crc}, bit_reversed=${bit_reversed})

documentation: |-
  A polar code for the other polar blocks to share. Other blocks can read its length and message_bits, as in polar_code.message_bits.

  Length: code bits in a frame, a power of two from 32 to 1024.
  Positions From: the most reliable positions in 5G's order, or a list of your own.
  Information Bits: message bits plus CRC bits.
  Positions: counted from 0. A frozen set is the one that gr-fec's polar blocks take, with frozen values of zero.
  CRC: one of 5G's, or a polynomial with its leading term (0x61 is x^6 + x^5 + 1). It follows the message.
  Sending Order: bit-reversed as in gr-fec, or natural as in 5G.

file_format: 1
