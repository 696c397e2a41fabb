# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_bcjr_f
label: BCJR
category: '[Deep Trellis]/Trellis Searches'
flags: [python]

parameters:
- id: trellis
  label: Trellis
  dtype: raw
  default: deeptrellis.Trellis.convolutional([0o133, 0o171])
- id: target
  label: Report
  dtype: enum
  default: '''inputs'''
  options: ['''inputs''', '''outputs''', '''input_bits''', '''output_bits''']
  option_labels: [Input costs, Output costs, Input soft bits, Coded soft bits]
- id: extrinsic
  label: Extrinsic
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: max_log
  label: Type
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Exact, Max-log]
- id: priors
  label: Priors Input
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: frame_steps
  label: Frame Steps
  dtype: int
  default: '0'
- id: start
  label: Start State
  dtype: int
  default: '-1'
- id: end
  label: End State
  dtype: int
  default: '-1'
  hide: ${ 'none' if frame_steps > 0 else 'all' }
- id: window
  label: Window
  dtype: int
  default: '0'
  hide: ${ 'none' if frame_steps == 0 else 'all' }
- id: depth
  label: Depth
  dtype: int
  default: '0'
  hide: ${ 'none' if frame_steps == 0 else 'all' }

inputs:
- label: costs
  domain: stream
  dtype: float
- label: priors
  domain: stream
  dtype: float
  hide: ${ priors == 'False' }
outputs:
- domain: stream
  dtype: float

asserts:
- ${ frame_steps >= 0 }
- ${ window >= 0 }
- ${ depth >= 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.bcjr_f(${trellis}, frame_steps=${frame_steps}, priors=${priors}, start=${start}, on=${target}, extrinsic=${extrinsic}, max_log=${max_log}, **(dict(end=${end}) if ${frame_steps} else dict(window=${window}, depth=${depth})))

documentation: |-
  The BCJR algorithm, on frames or in windows on an endless stream.

  Input: costs, -ln p, one float for each output symbol of each step. Infinity bars a branch, and a NaN erases its step.
  Input priors: -ln P, one float for each input symbol of each step.
  Output: for each step, a cost -ln P for each symbol, or a soft bit ln P(1)/P(0) for each of a symbol's bits, top bit first. What is impossible is infinite.

  Trellis: the id of a Trellis block, a trellis.fsm, or an FSM file's name in quotes.
  Extrinsic: leave out each symbol's or bit's own prior or cost.
  Type: max-log counts only the best path, and is faster.
  Frame Steps: trellis steps in a frame, or 0 for an endless stream.
  Start State, End State: where every path begins and ends, or -1 if not known.
  Window: steps released at a time. 0 picks 2048.
  Depth: steps heard beyond a window. 0 picks 32 times the trellis's memory, and at least 64.

file_format: 1
