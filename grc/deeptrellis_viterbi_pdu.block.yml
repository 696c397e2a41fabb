# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_viterbi_pdu
label: Viterbi (PDU, List)
category: '[Deep Trellis]/Trellis Searches'
flags: [python]

parameters:
- id: trellis
  label: Trellis
  dtype: raw
  default: deeptrellis.Trellis.convolutional([0o133, 0o171])
- id: start
  label: Start State
  dtype: int
  default: '-1'
- id: end
  label: End State
  dtype: int
  default: '-1'
- id: list_size
  label: List Size
  dtype: int
  default: '1'

inputs:
- domain: message
  id: in
outputs:
- domain: message
  id: out
  optional: true

asserts:
- ${ 1 <= list_size <= 65536 }
- ${ start >= -1 }
- ${ end >= -1 }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.viterbi_pdu(${trellis}, start=${start}, end=${end}, list_size=${list_size})

documentation: |-
  The Viterbi algorithm on PDUs, giving the best path or a list. A bad PDU is logged and dropped.

  Input: a PDU of float costs, -ln p, one for each output symbol of each step.
  Output: a PDU of input symbols for each path, best first. Metadata is kept, and gains list_rank (1 is the best) and path_cost.

  Trellis: the id of a Trellis block, a trellis.fsm, or an FSM file's name in quotes.
  Start State, End State: where every path begins and ends, or -1 if not known.
  List Size: the most paths to give for each PDU.

file_format: 1
