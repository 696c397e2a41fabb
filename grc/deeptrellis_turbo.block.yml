# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_turbo
label: Turbo Link
category: '[Deep Trellis]/Equalisers'
flags: [show_id, python]

parameters:
- id: channel
  label: Channel Trellis
  dtype: raw
  default: deeptrellis.Trellis.gfsk()
- id: code
  label: Code Trellis
  dtype: raw
  default: None
- id: message_bits
  label: Message Bits
  dtype: int
  default: '509'
- id: interleaver
  label: Interleaver
  dtype: raw
  default: '0'
- id: pattern
  label: Pattern
  dtype: raw
  default: '[0]'
- id: pilots
  label: Pilots
  dtype: raw
  default: '[]'

value: ${ deeptrellis.Turbo(channel, code, message_bits=message_bits, interleaver=interleaver, pattern=pattern, pilots=pilots) }

asserts:
- ${ message_bits >= 1 }

templates:
  imports: from gnuradio import deeptrellis
  var_make: self.${id} = ${id} = deeptrellis.Turbo(${channel}, ${code}, message_bits=${message_bits}, interleaver=${interleaver}, pattern=${pattern}, pilots=${pilots})

documentation: |-
  A bit-interleaved coded link, for the Turbo Transmitter and Turbo Equaliser to name by its id. A frame is id.steps channel symbols: the pilots, and then the terminated, interleaved code word.

  Channel Trellis: the modulation and channel, with 2, 4, 8... inputs. It begins each frame in state 0.
  Code Trellis: a convolutional code, or None for that of Bluetooth LE Coded.
  Message Bits: bits in a frame, before the tail.
  Interleaver: a seed, a permutation of the coded bits, or None for none.
  Pattern: each coded bit is sent once for each entry, inverted where it is 1. [0, 0, 1, 1] is Bluetooth's S=8.
  Pilots: channel inputs that begin each frame.

file_format: 1
