# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_polar_list_decoder_def
label: Polar List Decoder Definition
category: '[Deep Trellis]/Error Coding/Polar'
flags: [show_id, python]

parameters:
- id: code
  label: Code
  dtype: raw
  default: deeptrellis.polar.Code(64, info_bits=32, crc='crc6')
- id: list_size
  label: List Size
  dtype: int
  default: '8'
- id: frames
  label: Frames at a Time
  dtype: int
  default: '1'
  hide: part

value: ${ deeptrellis.polar_list_decoder.make(code, list_size=list_size, frames=frames) }

asserts:
- ${ 1 <= list_size <= 128 }
- ${ 1 <= frames <= 256 }

templates:
  imports: from gnuradio import deeptrellis
  var_make: self.${id} = ${id} = deeptrellis.polar_list_decoder.make(${code}, list_size=${list_size}, frames=${frames})

documentation: |-
  A CRC-aided successive-cancellation list decoder for the stock FEC Extended Decoder, Extended Tagged Decoder and Async Decoder. They take soft bits as floats of any scale, positive for 1, and give message bits, one a byte. To learn which frames passed their CRC, use the Polar PDU Decoder.

  Code: the ID of a Polar Code or a 5G Polar Code.
  List Size: the most paths to keep, 1 to 128. Strong frames need only one.
  Frames at a Time: more than 1 spares the stock block's work on each frame, which matters for short codes. A packet must hold a multiple of this, and a stream's last frames wait until there are enough.

file_format: 1
