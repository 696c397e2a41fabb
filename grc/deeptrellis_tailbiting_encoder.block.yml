# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_tailbiting_encoder
label: Tail-biting Encoder
category: '[Deep Trellis]/Error Coding/Tail-biting'
flags: [python]

parameters:
- id: code
  label: Code
  dtype: raw
  default: deeptrellis.tailbiting.Code(13)
- id: crc_mask
  label: CRC Mask
  dtype: raw
  default: None
  hide: part

inputs:
- domain: message
  id: in
outputs:
- domain: message
  id: out
  optional: true

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.tailbiting_encoder(${code})
    % if str(crc_mask) != 'None':
    self.${id}.set_crc_mask(${crc_mask})
    % endif
  callbacks:
  - set_crc_mask(${code}.crc_mask if ${crc_mask} is None else ${crc_mask})

documentation: |-
  Appends the CRC, encodes, and does any rate matching. A PDU of the wrong length is logged and dropped.

  Input: a PDU of message bits, one a byte.
  Output: a PDU of coded bits, one a byte, with the same metadata.

  Code: the id of a Tail-biting Code block.
  CRC Mask: replaces the code's, and can change while running; or None.

file_format: 1
