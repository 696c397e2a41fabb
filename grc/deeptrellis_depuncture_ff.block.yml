# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_depuncture_ff
label: Depuncture (Soft Bits)
category: '[Deep Trellis]/Error Coding/Convolutional'
flags: [python]

parameters:
- id: puncpat
  label: Puncture Pattern
  dtype: string
  default: '1101'
- id: delay
  label: Delay
  dtype: int
  default: '0'
  hide: part

inputs:
- domain: stream
  dtype: float
outputs:
- domain: stream
  dtype: float

asserts:
- ${ delay >= 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.depuncture_ff(${puncpat}, ${delay})

documentation: |-
  Puts a 0, an erasure, where each punctured bit was. Use it before a FEC Extended Decoder or Extended Tagged Decoder that has the fast CC Decoder Definition, and leave that block's own Puncture Pattern at '11'.

  Input: the soft bits that were sent, as floats.
  Output: a soft bit for every coded bit.

  Puncture Pattern: the encoder's, with a 0 for each coded bit that is not sent.
  Delay: rotates the pattern to the right by this many places, as in the stock Puncture block.

file_format: 1
