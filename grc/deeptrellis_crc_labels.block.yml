# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_crc_labels
label: CRC Labels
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
- id: frame_bytes
  label: Frame Bytes
  dtype: int
  default: '128'
- id: num_bits
  label: CRC Size (bits)
  dtype: int
  default: '32'
  category: CRC
  hide: part
- id: poly
  label: Polynomial
  dtype: hex
  default: '0x4C11DB7'
  category: CRC
  hide: part
- id: initial_value
  label: Initial Value
  dtype: hex
  default: '0xFFFFFFFF'
  category: CRC
  hide: part
- id: final_xor
  label: Final XOR
  dtype: hex
  default: '0xFFFFFFFF'
  category: CRC
  hide: part
- id: input_reflected
  label: LSB-first Input
  dtype: bool
  default: 'True'
  category: CRC
  hide: part
- id: result_reflected
  label: LSB-first Result
  dtype: bool
  default: 'True'
  category: CRC
  hide: part
- id: swap_endianness
  label: Low Byte First
  dtype: bool
  default: 'False'
  category: CRC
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
- ${ num_bits in (8, 16, 24, 32, 40, 48, 56, 64) }
- ${ num_bits // 8 < frame_bytes <= 16384 }
- ${ 1 <= samples_per_symbol <= 128 }
- ${ offset >= 0 }
- ${ start >= -1 }
- ${ max_rate >= 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.crc_labels(
        ${trellis},
        ${frame_bytes},
        num_bits=${num_bits},
        poly=${poly},
        initial_value=${initial_value},
        final_xor=${final_xor},
        input_reflected=${input_reflected},
        result_reflected=${result_reflected},
        swap_endianness=${swap_endianness},
        is_complex=${type.is_complex},
        samples_per_symbol=${samples_per_symbol},
        start=(None if ${start} < 0 else ${start}),
        offset=${offset},
        max_rate=${max_rate})
  callbacks:
  - set_max_rate(${max_rate})

documentation: |-
  Labels the samples of each frame whose CRC holds.

  Inputs: the samples, and the search's decision for each symbol. Frames follow each other, and a byte is sent top bit first.
  Output: each frame's message bytes. A frame that fails leaves as it was received, tagged check_failed.
  Message `labels`: for the Sidecar block. A PDU of a frame's samples, with the trellis outputs under them as the metadata `labels`.

  Trellis: the search's. The id of a Trellis block, a trellis.fsm, or an FSM file's name in quotes.
  Frame Bytes: a frame's length, with the CRC at its end.
  CRC tab: as in the stock CRC Append block, whose defaults these are.
  Samples/Symbol: as in the ONNX Likelihood block.
  First Frame: the number of symbols before the first frame.
  Start State: the trellis's state when a frame begins, or -1 to leave a frame's first symbols unlabelled.
  Most Frames/s: how many may leave as labels each second, so that a fast receiver spends little on them. Fewer leave when the cores are busy. Raise it for short frames; 0 is no limit.

file_format: 1
