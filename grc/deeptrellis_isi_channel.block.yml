# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_isi_channel
label: ISI Channel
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
- id: noise
  label: Noise
  dtype: enum
  default: gaussian
  options: [gaussian, cauchy, alpha-stable]
  option_labels: [Gaussian, Cauchy, Alpha-stable]
- id: scale
  label: Noise Scale
  dtype: real
  default: '0.4'
- id: alpha
  label: Alpha
  dtype: real
  default: '0.5'
  hide: ${ 'none' if noise == 'alpha-stable' else 'all' }
- id: beta
  label: Beta
  dtype: real
  default: '0.75'
  hide: ${ 'none' if noise == 'alpha-stable' else 'all' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- domain: stream
  dtype: ${ type }

outputs:
- domain: stream
  dtype: ${ type }

asserts:
- ${ len(taps) > 0 }
- ${ scale >= 0 }
- ${ 0.1 <= alpha <= 2 }
- ${ -1 <= beta <= 1 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.isi_channel(
        ${taps},
        ${scale},
        noise='${noise}',
        alpha=${alpha},
        beta=${beta},
        is_complex=${type.is_complex},
        seed=${seed})
  callbacks:
  - set_taps(${taps})
  - set_scale(${scale})

documentation: |-
  Intersymbol interference, then white noise.

  Input: the sent samples. Output: as many received samples.

  Taps: the impulse response, one tap a sample, the newest sample's first.
  Noise Scale: in the units of the samples. For Gaussian noise, the root of the whole noise power. Otherwise the distribution's scale parameter on each of I and Q.
  Alpha, Beta: the stability (0.1 to 2) and skew (-1 to 1) of alpha-stable noise, in Nolan's form S0.
  Seed: the same seed gives the same output.

file_format: 1
