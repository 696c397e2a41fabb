# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_siso_combined_f
label: SISO Combo (Fast)
category: '[Deep Trellis]/Trellis Searches'
flags: [python]

parameters:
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
- id: a_post_in
  label: A-posteriori In
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: a_post_out
  label: A-posteriori Out
  dtype: enum
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: siso_type
  label: SISO Type
  dtype: enum
  default: trellis.TRELLIS_MIN_SUM
  options: [trellis.TRELLIS_MIN_SUM, trellis.TRELLIS_SUM_PRODUCT]
  option_labels: [Min Sum, Sum Product]
- id: dim
  label: Dimensionality
  dtype: int
  default: '1'
- id: table
  label: Constellation
  dtype: real_vector
  default: '[-1.5, -0.5, 0.5, 1.5]'
- id: metric_type
  label: Metric Type
  dtype: enum
  default: trellis.TRELLIS_EUCLIDEAN
  options: [trellis.TRELLIS_EUCLIDEAN, trellis.TRELLIS_HARD_SYMBOL]
  option_labels: [Euclidean, Hard Symbol]
  # The stock block's options name constants that are in fact in gr-digital.
  option_attributes:
    constant: [digital.TRELLIS_EUCLIDEAN, digital.TRELLIS_HARD_SYMBOL]

inputs:
- label: in_i
  domain: stream
  dtype: float
- label: in_o
  domain: stream
  dtype: float
outputs:
- domain: stream
  dtype: float

asserts:
- ${ block_size >= 1 }
- ${ dim >= 1 }
- ${ a_post_in == 'True' or a_post_out == 'True' }

templates:
  imports: from gnuradio import deeptrellis, digital, trellis
  make: deeptrellis.siso_combined_f(trellis.fsm(${fsm_args}), ${block_size}, ${init_state}, ${final_state}, ${a_post_in}, ${a_post_out}, ${siso_type}, ${dim}, ${table}, ${metric_type.constant})
  callbacks:
  - set_FSM(trellis.fsm(${fsm_args}))
  - set_K(${block_size})
  - set_S0(${init_state})
  - set_SK(${final_state})
  - set_POSTI(${a_post_in})
  - set_POSTO(${a_post_out})
  - set_SISO_TYPE(${siso_type})
  - set_D(${dim})
  - set_TABLE(${table})
  - set_TYPE(${metric_type.constant})

documentation: |-
  The BCJR algorithm on real samples, whose costs it computes itself. It replaces the stock SISO Combo block, and has the same parameters.

  Input in_i: priors, -ln P, one float for each input symbol of each step.
  Input in_o: Dimensionality samples for each step.
  Output: for each step, the extrinsic costs of the inputs and then of the outputs, each set with its least at 0.

  FSM Args: the arguments of trellis.fsm(), such as an fsm or a file's name in quotes. For a Trellis block, write its id and then .to_fsm().
  Block Size: trellis steps in a frame.
  Initial State, Final State: where every path begins and ends, or -1 if not known.
  A-posteriori In, A-posteriori Out: which sets to give; at least one.
  SISO Type: sum-product is exact, and min-sum counts only the best path.
  Dimensionality: samples in a step.
  Constellation: the noise-free samples of each output symbol in turn.
  Metric Type: Euclidean costs a symbol its squared distance from the samples. Hard Symbol costs the nearest symbol 0 and the others 1.

file_format: 1
