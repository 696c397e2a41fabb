# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_turbo_transmitter
label: Turbo Transmitter
category: '[Deep Trellis]/Equalisers'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: deeptrellis.Turbo(deeptrellis.Trellis.gfsk())

inputs:
- domain: stream
  dtype: byte
outputs:
- domain: stream
  dtype: byte

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.turbo_transmitter(${link})

documentation: |-
  Encodes and interleaves messages for the Turbo Equaliser.

  Input: message bits, one a byte.
  Output: frames of channel input symbols, as bytes, pilots first. To modulate them, use a stock Trellis Encoder on the channel's to_fsm(), blockwise with link.steps, and Chunks to Symbols on its points.

  Link: the id of a Turbo Link block.

file_format: 1
