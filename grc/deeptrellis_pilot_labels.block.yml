# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_pilot_labels
label: Pilot Labels
category: '[Deep Trellis]/Retraining'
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
  hide: part
- id: trellis
  label: Trellis
  dtype: raw
  default: deeptrellis.Trellis.isi([-1, 1], 4)
- id: pilots
  label: Pilots
  dtype: int_vector
  default: '[0, 0, 0, 0, 1, 0, 0, 1, 1, 0, 1, 0, 1, 1, 1, 1] * 16'
- id: period
  label: Period (symbols)
  dtype: int
  default: '2040'
- id: samples_per_symbol
  label: Samples/Symbol
  dtype: int
  default: '1'
  hide: part
- id: offset
  label: First Frame (symbol)
  dtype: int
  default: '0'
  hide: part
- id: start
  label: Start State
  dtype: int
  default: '-1'
  hide: part
- id: max_rate
  label: Most Frames/s
  dtype: real
  default: '20'
  hide: part

inputs:
- label: samples
  domain: stream
  dtype: ${ type }

outputs:
- domain: message
  id: labels
  optional: true

asserts:
- ${ 0 < len(pilots) <= period }
- ${ 1 <= samples_per_symbol <= 128 }
- ${ offset >= 0 }
- ${ start >= -1 }
- ${ max_rate >= 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.pilot_labels(
        ${trellis},
        ${pilots},
        ${period},
        is_complex=${type.is_complex},
        samples_per_symbol=${samples_per_symbol},
        start=(None if ${start} < 0 else ${start}),
        offset=${offset},
        max_rate=${max_rate})
  callbacks:
  - set_max_rate(${max_rate})

documentation: |-
  Labels the known symbols that begin each frame.

  Input: samples, synchronised to the symbols.
  Message `labels`: for the Sidecar block. A PDU of a frame's samples, with the trellis outputs under them as the metadata `labels`.

  Trellis: the search's. The id of a Trellis block, a trellis.fsm, or an FSM file's name in quotes.
  Pilots: the trellis inputs that begin each frame. They should show every trellis output.
  Period: a frame's length, pilots included.
  Samples/Symbol: as in the ONNX Likelihood block.
  First Frame: the number of symbols before the first frame.
  Start State: the trellis's state when a frame begins, or -1 to leave a frame's first symbols unlabelled.
  Most Frames/s: how many may leave as labels each second, so that a fast receiver spends little on them. Fewer leave when the cores are busy. Raise it for short frames; 0 is no limit.

file_format: 1
