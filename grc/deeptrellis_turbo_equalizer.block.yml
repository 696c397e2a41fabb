# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_turbo_equalizer
label: Turbo Equaliser
category: '[Deep Trellis]/Equalisers'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: deeptrellis.Turbo(deeptrellis.Trellis.gfsk())
- id: iterations
  label: Iterations
  dtype: int
  default: '2'
- id: max_log
  label: Type
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Exact, Max-log]

inputs:
- domain: stream
  dtype: float
outputs:
- domain: stream
  dtype: byte

asserts:
- ${ 0 <= iterations <= 100 }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.turbo_equalizer(${link}, iterations=${iterations}, max_log=${max_log})
  callbacks:
  - set_iterations(${iterations})

documentation: |-
  A BCJR detector and a BCJR decoder that trade extrinsic soft bits through the interleaver.

  Input: the channel costs of whole frames, pilots included, from a model or a network: -ln p, one float for each output symbol of each step.
  Output: message bits, one a byte.

  Link: the id of a Turbo Link block.
  Iterations: returns to the detector. With 0, it and the decoder each run once.
  Type: max-log counts only the best path, and is faster.

file_format: 1
