# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_oltd_detector
label: OLTD Detector
category: '[Deep Trellis]/Equalisers'
flags: [python]

parameters:
- id: type
  label: Sample Type
  dtype: enum
  default: complex
  options: [float, complex]
  option_labels: [Real, Complex]
  option_attributes:
    is_complex: ['False', 'True']
  hide: part
- id: trellis
  label: Trellis
  dtype: raw
  default: deeptrellis.Trellis.gfsk()
- id: pilots
  label: Pilots
  dtype: int_vector
- id: payload_length
  label: Payload (symbols)
  dtype: int
  default: '1024'
- id: samples_per_symbol
  label: Samples/Symbol
  dtype: int
  default: '1'
  hide: ${ 'part' if samples_per_symbol == 1 else 'none' }
- id: recipe
  label: Recipe
  dtype: enum
  default: oltd
  options: [oltd, mixture, auto, oltd-paper]
  option_labels: [OLTD network, Mixture, Automatic, 'OLTD network, as in the paper']
- id: frame_tag_key
  label: Frame Tag Key
  dtype: string
  default: ''
  hide: ${ 'none' if frame_tag_key else 'part' }

inputs:
- domain: stream
  dtype: ${ type }

outputs:
- domain: stream
  dtype: byte

asserts:
- ${ len(pilots) >= 8 }
- ${ payload_length >= 1 }
- ${ samples_per_symbol >= 1 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.oltd_detector(
        ${trellis},
        ${pilots},
        ${payload_length},
        is_complex=${type.is_complex},
        samples_per_symbol=${samples_per_symbol},
        recipe='${recipe}',
        frame_tag_key=${frame_tag_key})

documentation: |-
  Learns the channel from each frame's pilots and detects that frame's payload with a Viterbi search (Yang, Du and Jiang's OLTD).

  Input: frames of samples, synchronised to the symbols. Output: one trellis input for each payload symbol.

  Trellis: a Trellis, a trellis.fsm or an FSM file's name. Its taps need not be known.
  Pilots: the trellis inputs that begin each frame. Random ones are best: about 30 for each trellis output.
  Payload: the symbols that follow the pilots.
  Samples/Symbol: how many samples each trellis step has.
  Recipe: how to learn. Mixture is the quickest, and at least as good where all symbols meet the same noise.
  Frame Tag Key: the key of a tag on each frame's first sample; samples between frames are dropped. If empty, frames follow each other from the start of the stream.

file_format: 1
