# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_viterbi_b
label: Viterbi (Frames)
category: '[Deep Trellis]/Trellis Searches'
flags: [python]

parameters:
- id: type
  label: Output Type
  dtype: enum
  default: b
  options: [b, s, i]
  option_labels: [Byte, Short, Int]
  option_attributes:
    io: [byte, short, int]
  hide: part
- id: trellis
  label: Trellis
  dtype: raw
  default: deeptrellis.Trellis.convolutional([0o133, 0o171])
- id: frame_steps
  label: Frame Steps
  dtype: int
  default: '1000'
- id: start
  label: Start State
  dtype: int
  default: '0'
- id: end
  label: End State
  dtype: int
  default: '-1'

inputs:
- domain: stream
  dtype: float
outputs:
- domain: stream
  dtype: ${ type.io }

asserts:
- ${ frame_steps >= 1 }
- ${ start >= -1 }
- ${ end >= -1 }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.viterbi_${type}(${trellis}, ${frame_steps}, ${start}, ${end})
  callbacks:
  - set_FSM(${trellis})
  - set_K(${frame_steps})
  - set_S0(${start})
  - set_SK(${end})

documentation: |-
  The Viterbi algorithm on frames of one length. It replaces the stock Viterbi block.

  Input: costs, -ln p, one float for each output symbol of each step. Infinity bars a branch, and a NaN erases its step.
  Output: the input symbol of each step.

  Output Type: the type of the symbols.
  Trellis: the id of a Trellis block, a trellis.fsm, or an FSM file's name in quotes.
  Frame Steps: trellis steps in a frame.
  Start State, End State: where every path begins and ends, or -1 if not known.

file_format: 1
