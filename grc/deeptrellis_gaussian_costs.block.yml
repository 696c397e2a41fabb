# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_gaussian_costs
label: Gaussian Costs
category: '[Deep Trellis]/Trellis Costs'
flags: [python]

parameters:
- id: type
  label: Sample Type
  dtype: enum
  default: f
  options: [f, c]
  option_labels: [Float, Complex]
  option_attributes:
    io: [float, complex]
  hide: part
- id: trellis
  label: Trellis
  dtype: raw
  default: deeptrellis.Trellis.isi([-1, 1], [0.8, 0.6])
- id: noise_var
  label: Noise Power
  dtype: real
  default: '1.0'
- id: taps
  label: Taps
  dtype: raw
  default: None
- id: pilots
  label: Pilots
  dtype: raw
  default: '[]'
- id: frame_steps
  label: Frame Steps
  dtype: int
  default: '0'
  hide: ${ 'all' if pilots is None or len(pilots) == 0 else 'none' }
- id: frame_tag_key
  label: Frame Tag Key
  dtype: string
  default: ''
  hide: ${ 'all' if pilots is None or len(pilots) == 0 else 'none' }

inputs:
- domain: stream
  dtype: ${ type.io }
outputs:
- domain: stream
  dtype: float

asserts:
- ${ noise_var > 0 }
- ${ frame_steps == 0 or frame_steps >= len(pilots) }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.gaussian_costs_${type}(${trellis}, noise_var=${noise_var}, taps=${taps}, pilots=${pilots}, frame_steps=${frame_steps} if len(${pilots}) else 0, frame_tag_key=${frame_tag_key} if len(${pilots}) else '')
  callbacks:
  - set_noise_var(${noise_var})
  - set_taps(${taps} if ${taps} is not None else self.${id}.taps())

documentation: |-
  Costs of a trellis's output symbols in Gaussian noise, with known taps or with taps and noise estimated from pilots.

  Input: samples, aligned to the steps: one a step for ISI, one for each coded bit for a code (1 is sent as +1), Samples/Symbol for GFSK.
  Output: costs, -ln p, one float for each output symbol of each step, pilots included.

  Trellis: the id of a Trellis block.
  Noise Power: the variance of a sample; of a complex one, both parts together. It changes no Viterbi decision.
  Taps: replace those that the trellis was made with; or None.
  Pilots: the input symbols that begin each frame, from which the channel is estimated anew; or [] if it is known.
  Frame Steps: steps from one frame's start to the next, or 0 if pilots come only once or are tagged.
  Frame Tag Key: a tag that starts a frame, or empty.

file_format: 1
