# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_viterbi_x
label: Viterbi (Fast)
category: '[Deep Trellis]/Deprecated'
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
- id: fsm_args
  label: FSM Args
  dtype: raw
  default: 1, 2, [0o133, 0o171]
- id: block_size
  label: Block Size
  dtype: int
  default: '1000'
- id: init_state
  label: Initial State
  dtype: int
  default: '0'
- id: final_state
  label: Final State
  dtype: int
  default: '-1'

inputs:
- domain: stream
  dtype: float
outputs:
- domain: stream
  dtype: ${ type.io }

asserts:
- ${ block_size >= 1 }

templates:
  imports: from gnuradio import deeptrellis, trellis
  make: deeptrellis.viterbi_${type}(trellis.fsm(${fsm_args}), ${block_size}, ${init_state}, ${final_state})
  callbacks:
  - set_FSM(trellis.fsm(${fsm_args}))
  - set_K(${block_size})
  - set_S0(${init_state})
  - set_SK(${final_state})

documentation: |-
  Viterbi (Frames) with the parameters of the stock Viterbi block. Flowgraphs that hold it keep working; in new ones, use Viterbi (Frames), which also takes a Trellis block.

  Input: costs, one float for each output symbol of each step.
  Output: the input symbol of each step.

  Output Type: the type of the symbols.
  FSM Args: the arguments of trellis.fsm(), such as an fsm or a file's name in quotes. For a Trellis block, write its id and then .to_fsm().
  Block Size: trellis steps in a frame.
  Initial State, Final State: where every path begins and ends, or -1 if not known.

file_format: 1
