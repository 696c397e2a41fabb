# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_block_fading_channel
label: Block Fading Channel
category: '[Deep Trellis]/Channel Models'
flags: [python]

parameters:
- id: type
  label: Sample Type
  dtype: enum
  default: float
  options: [float, complex]
  option_labels: [Real, Complex]
  option_attributes:
    is_complex: ['False', 'True']
    taps: [real_vector, complex_vector]
  hide: part
- id: taps
  label: Taps
  dtype: ${ type.taps }
  default: '[1, 0.82, 0.67, 0.55]'
- id: block_length
  label: Block Length
  dtype: int
  default: '2040'
- id: periods
  label: Periods (blocks)
  dtype: real_vector
  default: '[51, 39, 33, 21]'
- id: depth
  label: Depth
  dtype: real
  default: '0.2'

inputs:
- domain: stream
  dtype: ${ type }

outputs:
- domain: stream
  dtype: ${ type }

asserts:
- ${ len(taps) == len(periods) > 0 }
- ${ min(periods) > 0 }
- ${ block_length > 0 }
- ${ 0 <= depth <= 1 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.block_fading_channel(
        ${taps},
        ${block_length},
        periods=${periods},
        depth=${depth},
        is_complex=${type.is_complex})
  callbacks:
  - set_depth(${depth})

documentation: |-
  Intersymbol interference whose taps move from block to block, as in the ViterbiNet paper. In block j = 1, 2, ... tap k is multiplied by 1 - depth + depth cos(2 pi j / period[k]).

  Input: the sent samples. Output: as many faded samples, without noise. For noise, follow it with an ISI Channel or a Poisson Channel of one tap.

  Taps: the strongest that each tap gets, the newest sample's first.
  Block Length: samples for which the taps stand still.
  Periods: of each tap's fading, in blocks.
  Depth: 0 for no fading; 0.5 lets a tap reach zero.

file_format: 1
