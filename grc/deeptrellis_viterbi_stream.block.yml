# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_viterbi_stream
label: Viterbi (Stream)
category: '[Deep Trellis]/Trellis Searches'
flags: [python]

parameters:
- id: trellis
  label: Trellis
  dtype: raw
  default: deeptrellis.Trellis.convolutional([0o133, 0o171])
- id: traceback
  label: Traceback
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', No (ViterbiNet rule)]
- id: depth
  label: Depth
  dtype: int
  default: '0'
  hide: ${ 'none' if traceback == 'True' else 'all' }
- id: start
  label: Start State
  dtype: int
  default: '-1'

inputs:
- domain: stream
  dtype: float
outputs:
- domain: stream
  dtype: byte

asserts:
- ${ 0 <= depth <= 65536 }
- ${ start >= -1 }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.viterbi_stream(${trellis}, depth=${depth if traceback == 'True' else 0}, start=${start}, traceback=${traceback})

documentation: |-
  The Viterbi algorithm on an endless stream, with no frames and no loss at seams.

  Input: costs, -ln p, one float for each output symbol of each step. Infinity bars a branch, and a NaN erases its step.
  Output: the input symbol of each step, as a byte, between Depth and four times Depth steps later, or when the stream ends. Tags stay on their step.

  Trellis: the id of a Trellis block, a trellis.fsm, or an FSM file's name in quotes.
  Traceback: No decides each symbol as it leaves the channel's memory, as the ViterbiNet paper does. It makes more errors.
  Depth: steps heard before a symbol is decided. 0 picks 16 times the trellis's memory, and at least 32.
  Start State: where the stream begins, or -1 if not known.

file_format: 1
