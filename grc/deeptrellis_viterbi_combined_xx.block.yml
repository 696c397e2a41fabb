# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_viterbi_combined_xx
label: Viterbi Combo (Fast)
category: '[Deep Trellis]/Trellis Searches'
flags: [python]

parameters:
- id: type
  label: Input Type
  dtype: enum
  default: c
  options: [c, f, i, s]
  option_labels: [Complex, Float, Int, Short]
  option_attributes:
    io: [complex, float, int, short]
    table: [complex_vector, real_vector, int_vector, int_vector]
  hide: part
- id: out_type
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
  default: 2, 2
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
- id: dim
  label: Dimensionality
  dtype: int
  default: '1'
- id: table
  label: Constellation
  dtype: ${ type.table }
  default: '[-1.5, -0.5, 0.5, 1.5]'
- id: metric_type
  label: Metric Type
  dtype: enum
  default: digital.TRELLIS_EUCLIDEAN
  options: [digital.TRELLIS_EUCLIDEAN, digital.TRELLIS_HARD_SYMBOL]
  option_labels: [Euclidean, Hard Symbol]

inputs:
- domain: stream
  dtype: ${ type.io }
outputs:
- domain: stream
  dtype: ${ out_type.io }

asserts:
- ${ block_size >= 1 }
- ${ dim >= 1 }

templates:
  imports: from gnuradio import deeptrellis, digital, trellis
  make: deeptrellis.viterbi_combined_${type}${out_type}(trellis.fsm(${fsm_args}), ${block_size}, ${init_state}, ${final_state}, ${dim}, ${table}, ${metric_type})
  callbacks:
  - set_FSM(trellis.fsm(${fsm_args}))
  - set_K(${block_size})
  - set_S0(${init_state})
  - set_SK(${final_state})
  - set_D(${dim})
  - set_TABLE(${table})
  - set_TYPE(${metric_type})

documentation: |-
  The Viterbi algorithm on samples, whose costs it computes itself. It replaces the stock Viterbi Combo block, and has the same parameters.

  Input: Dimensionality samples for each step.
  Output: the input symbol of each step.

  Input Type, Output Type: the types of the samples and of the symbols.
  FSM Args: the arguments of trellis.fsm(), such as an fsm or a file's name in quotes. For a Trellis block, write its id and then .to_fsm().
  Block Size: trellis steps in a frame.
  Initial State, Final State: where every path begins and ends, or -1 if not known.
  Dimensionality: samples in a step.
  Constellation: the noise-free samples of each output symbol in turn.
  Metric Type: Euclidean costs a symbol its squared distance from the samples. Hard Symbol costs the nearest symbol 0 and the others 1.

file_format: 1
