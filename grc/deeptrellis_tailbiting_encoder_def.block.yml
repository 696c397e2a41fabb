# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_tailbiting_encoder_def
label: Tail-biting Encoder Definition
category: '[Deep Trellis]/Error Coding/Tail-biting'
flags: [show_id, python]

parameters:
- id: code
  label: Code
  dtype: raw
  default: deeptrellis.tailbiting.Code(13)

value: ${ code.fec_encoder() }

templates:
  imports: from gnuradio import deeptrellis
  var_make: self.${id} = ${id} = ${code}.fec_encoder()

documentation: |-
  The tail-biting encoder for the stock FEC Extended Encoder, Extended Tagged Encoder and Async Encoder: message bits in, coded bits out.

  Code: the id of a Tail-biting Code block.

file_format: 1
