# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_polar_encoder_def
label: Polar Encoder Definition
category: '[Deep Trellis]/Error Coding/Polar'
flags: [show_id, python]

parameters:
- id: code
  label: Code
  dtype: raw
  default: polar_code

value: ${ deeptrellis.polar_encoder.make(code) }

templates:
  imports: from gnuradio import deeptrellis
  var_make: self.${id} = ${id} = deeptrellis.polar_encoder.make(${code})

documentation: |-
  An encoder for the stock FEC Extended Encoder, Extended Tagged Encoder and Async Encoder. It takes message bits, one a byte, adds the CRC and gives code bits, one a byte. A packet that is not a whole number of messages is logged and dropped.

  Code: the ID of a Polar Code or a 5G Polar Code.

file_format: 1
