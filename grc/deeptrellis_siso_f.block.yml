# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_siso_f
label: SISO
category: '[Deep Trellis]/Trellis Searches'
flags: [python]

parameters:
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
- id: on_inputs
  label: Report Inputs
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: on_outputs
  label: Report Outputs
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: siso_type
  label: Type
  dtype: enum
  default: gr_trellis.TRELLIS_MIN_SUM
  options: [gr_trellis.TRELLIS_MIN_SUM, gr_trellis.TRELLIS_SUM_PRODUCT]
  option_labels: [Min-sum, Sum-product]

inputs:
- label: priors
  domain: stream
  dtype: float
- label: costs
  domain: stream
  dtype: float
outputs:
- domain: stream
  dtype: float

asserts:
- ${ frame_steps >= 1 }
- ${ on_inputs == 'True' or on_outputs == 'True' }

templates:
  imports: |-
    from gnuradio import deeptrellis
    from gnuradio import trellis as gr_trellis
  make: deeptrellis.siso_f(${trellis}, ${frame_steps}, ${start}, ${end}, ${on_inputs}, ${on_outputs}, ${siso_type})
  callbacks:
  - set_FSM(${trellis})
  - set_K(${frame_steps})
  - set_S0(${start})
  - set_SK(${end})
  - set_POSTI(${on_inputs})
  - set_POSTO(${on_outputs})
  - set_SISO_TYPE(${siso_type})

documentation: |-
  The BCJR algorithm on frames of one length. It replaces the stock SISO block.

  Input priors: -ln P, one float for each input symbol of each step.
  Input costs: -ln p, one float for each output symbol of each step. A NaN erases its step.
  Output: for each step, the extrinsic costs of the inputs and then of the outputs, each set with its least at 0. What is impossible costs 1e9.

  Trellis: the id of a Trellis block, a trellis.fsm, or an FSM file's name in quotes.
  Frame Steps: trellis steps in a frame.
  Start State, End State: where every path begins and ends, or -1 if not known.
  Report Inputs, Report Outputs: which sets to give; at least one.
  Type: sum-product is exact, and min-sum counts only the best path.

file_format: 1
