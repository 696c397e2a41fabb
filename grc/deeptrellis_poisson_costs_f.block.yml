# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_poisson_costs_f
label: Poisson Costs
category: '[Deep Trellis]/Trellis Costs'
flags: [python]

parameters:
- id: trellis
  label: Trellis
  dtype: raw
  default: deeptrellis.Trellis.isi([0, 1], [8.0, 6.0])
- id: background
  label: Background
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
  dtype: float
outputs:
- domain: stream
  dtype: float

asserts:
- ${ background >= 0 }
- ${ frame_steps == 0 or frame_steps >= len(pilots) }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.poisson_costs_f(${trellis}, background=${background}, taps=${taps}, pilots=${pilots}, frame_steps=${frame_steps} if len(${pilots}) else 0, frame_tag_key=${frame_tag_key} if len(${pilots}) else '')
  callbacks:
  - set_taps(${taps} if ${taps} is not None else self.${id}.taps())

documentation: |-
  Costs of a trellis's output symbols on a Poisson channel, with known taps or with taps estimated from pilots.

  Input: counts, as floats, one a step. A negative count is an erasure.
  Output: costs, -ln p, one float for each output symbol of each step, pilots included.

  Trellis: the id of a Trellis block. Its points are the mean counts.
  Background: counts a step, added to every mean.
  Taps: replace those that the trellis was made with; or None.
  Pilots: the input symbols that begin each frame, from which the channel is estimated anew; or [] if it is known.
  Frame Steps: steps from one frame's start to the next, or 0 if pilots come only once or are tagged.
  Frame Tag Key: a tag that starts a frame, or empty.

file_format: 1
