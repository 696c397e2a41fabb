# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_poisson_channel
label: Poisson Channel
category: '[Deep Trellis]/Channel Models'
flags: [python]

parameters:
- id: taps
  label: Taps
  dtype: real_vector
  default: '[25, 20, 17, 14]'
- id: background
  label: Background
  dtype: real
  default: '1'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- domain: stream
  dtype: float

outputs:
- domain: stream
  dtype: float

asserts:
- ${ len(taps) > 0 }
- ${ background >= 0 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.poisson_channel(
        ${taps},
        background=${background},
        seed=${seed})
  callbacks:
  - set_taps(${taps})
  - set_background(${background})

documentation: |-
  A photon or molecule counter behind intersymbol interference.

  Input: the sent intensity, such as 0 and 1. Output: a Poisson count for each sample.

  Taps: mean counts for an intensity of 1, the newest sample's first. A negative mean counts as zero.
  Background: the mean count with nothing sent.
  Seed: the same seed gives the same output.

file_format: 1
