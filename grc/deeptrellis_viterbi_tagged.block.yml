# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_viterbi_tagged
label: Viterbi (Tagged)
category: '[Deep Trellis]/Trellis Searches'
flags: [python]

parameters:
- id: trellis
  label: Trellis
  dtype: raw
  default: deeptrellis.Trellis.convolutional([0o133, 0o171])
- id: length_tag_key
  label: Length Tag Key
  dtype: string
  default: packet_len
- id: start
  label: Start State
  dtype: int
  default: '-1'
- id: end
  label: End State
  dtype: int
  default: '-1'
- id: traceback
  label: Traceback
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', No (ViterbiNet rule)]

inputs:
- domain: stream
  dtype: float
outputs:
- domain: stream
  dtype: byte

asserts:
- ${ len(length_tag_key) > 0 }
- ${ start >= -1 }
- ${ end >= -1 }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.viterbi_tagged(${trellis}, length_tag_key=${length_tag_key}, start=${start}, end=${end}, traceback=${traceback})

documentation: |-
  The Viterbi algorithm on tagged frames of any length. A frame that is cut short, or is not a whole number of steps, is logged and dropped.

  Input: costs, -ln p, one float for each output symbol of each step. Infinity bars a branch, and a NaN erases its step.
  Output: the input symbol of each step, as a byte. The length tag then counts steps.

  Trellis: the id of a Trellis block, a trellis.fsm, or an FSM file's name in quotes.
  Length Tag Key: the tag on a frame's first cost, which gives its number of floats.
  Start State, End State: where every path begins and ends, or -1 if not known.
  Traceback: No decides each symbol as it leaves the channel's memory, as the ViterbiNet paper does. It makes more errors.

file_format: 1
