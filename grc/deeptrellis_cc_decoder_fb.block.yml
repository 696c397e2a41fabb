# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_cc_decoder_fb
label: CC Decoder (Fast)
category: '[Deep Trellis]/Error Coding/Convolutional'
flags: [python]

parameters:
- id: frame_size
  label: Frame Bits
  dtype: int
  default: '2048'
- id: k
  label: Constraint Length
  dtype: int
  default: '7'
- id: polys
  label: Polynomials
  dtype: int_vector
  default: '[109, 79]'
- id: mode
  label: Termination
  dtype: raw
  default: fec.CC_STREAMING
  options: [fec.CC_STREAMING, fec.CC_TERMINATED, fec.CC_TAILBITING, fec.CC_TRUNCATED]
  option_labels: [Streaming, Terminated, Tail-biting, Truncated]
- id: start_state
  label: Start State
  dtype: int
  default: '0'
  hide: ${ 'none' if int(mode) in (1, 2) else 'all' }
- id: end_state
  label: End State
  dtype: int
  default: '-1'
  hide: ${ 'none' if int(mode) == 1 else 'all' }
- id: padded
  label: Byte Padding
  dtype: bool
  default: 'False'
  hide: ${ 'none' if int(mode) == 1 else 'all' }

inputs:
- {domain: stream, dtype: float}

outputs:
- {domain: stream, dtype: byte}

asserts:
- ${ 3 <= k <= 9 }
- ${ 2 <= len(polys) <= 4 }
- ${ frame_size >= 1 }

templates:
  imports: |-
    from gnuradio import deeptrellis
    from gnuradio import fec
  make: deeptrellis.cc_decoder_fb(${frame_size}, ${k}, len(${polys}), ${polys}, ${start_state}, ${end_state}, ${mode}, ${padded})

documentation: |-
  A Viterbi decoder for a stream of convolutional code, in place of the stock FEC Extended Decoder and its CC Decoder Definition. It asks for large buffers, which makes it faster than any definition in the stock block.

  Input: soft bits as floats of any scale, positive for 1. For a punctured code, put Depuncture (Soft Bits) before it.
  Output: whole frames of bits, one a byte.

  Frame Bits: decoded bits in a frame.
  Constraint Length: K, 3 to 9.
  Polynomials: 2 to 4, in gr-fec's order with the newest bit lowest: 109, 79 is octal 133, 171. A negative one is inverted.
  Termination, Start State, Byte Padding: as at the stock encoder.
  End State: the state after the tail, or -1 if not known. The stock encoder returns to its start state.

file_format: 1
