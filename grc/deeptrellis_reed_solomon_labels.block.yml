# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_reed_solomon_labels
label: Reed-Solomon Labels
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
- id: threshold
  label: Error Threshold
  dtype: real
  default: '0.02'
- id: use_failed
  label: Use Failed Words
  dtype: bool
  default: 'False'
- id: message_bytes
  label: Message Bytes
  dtype: int
  default: '223'
  category: Code
  hide: part
- id: polynomial
  label: Field Polynomial
  dtype: hex
  default: '0x11D'
  category: Code
  hide: part
- id: first_root
  label: First Root
  dtype: int
  default: '0'
  category: Code
  hide: part
- id: root_step
  label: Root Step
  dtype: int
  default: '1'
  category: Code
  hide: part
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
- label: decisions
  domain: stream
  dtype: byte

outputs:
- domain: stream
  dtype: byte
- domain: message
  id: labels
  optional: true

asserts:
- ${ 0 <= threshold <= 1 }
- ${ 1 <= message_bytes <= 253 }
- ${ 0 <= first_root < 255 }
- ${ 0 < root_step < 255 }
- ${ 1 <= samples_per_symbol <= 128 }
- ${ offset >= 0 }
- ${ start >= -1 }
- ${ max_rate >= 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.reed_solomon_labels(
        ${trellis},
        threshold=${threshold},
        use_failed=${use_failed},
        message_bytes=${message_bytes},
        polynomial=${polynomial},
        first_root=${first_root},
        root_step=${root_step},
        is_complex=${type.is_complex},
        samples_per_symbol=${samples_per_symbol},
        start=(None if ${start} < 0 else ${start}),
        offset=${offset},
        max_rate=${max_rate})
  callbacks:
  - set_threshold(${threshold})
  - set_max_rate(${max_rate})

documentation: |-
  Decodes Reed-Solomon words of 255 bytes, and encodes them again to label their samples, as in ViterbiNet's Algorithm 2.

  Inputs: the samples, and the search's decision for each symbol. Frames follow each other, and a byte is sent top bit first.
  Output: each frame's message bytes. A frame that fails leaves as it was received, tagged check_failed.
  Message `labels`: for the Sidecar block. A PDU of a frame's samples, with the trellis outputs under them as the metadata `labels`.

  Trellis: the search's. The id of a Trellis block, a trellis.fsm, or an FSM file's name in quotes.
  Error Threshold: a word gives labels if decoding changed under this share of its bits. At 0.02, every word that decodes does.
  Use Failed Words: label a word that does not decode with the search's own decisions. This follows a channel at far lower SNR, but learns nonsense while no signal is there.
  Message Bytes, Field Polynomial, First Root, Root Step: the code. The defaults match gr-dtv's Reed-Solomon Encoder with K 223, t 16 and no shortening. CCSDS's, in the conventional basis, has 0x187, 112 and 11.
  Samples/Symbol: as in the ONNX Likelihood block.
  First Frame: the number of symbols before the first frame.
  Start State: the trellis's state when a frame begins, or -1 to leave a frame's first symbols unlabelled.
  Most Frames/s: how many may leave as labels each second, so that a fast receiver spends little on them. Fewer leave when the cores are busy. Raise it for short frames; 0 is no limit.

file_format: 1
