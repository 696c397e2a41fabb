# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_blind_equalizer
label: Blind Equaliser (Polar)
category: '[Deep Trellis]/Equalisers'
flags: [python]

parameters:
- id: type
  label: Sample Type
  dtype: enum
  options: [float, complex]
  option_labels: [Float, Complex]
  hide: part
- id: code
  label: Code
  dtype: raw
  default: polar_code
- id: frames
  label: Window (frames)
  dtype: int
  default: '100'
- id: taps
  label: Taps
  dtype: int
  default: '5'
- id: max_delay
  label: Max Delay (samples)
  dtype: raw
  default: None
  hide: ${ 'part' if max_delay is None else 'none' }
- id: loss
  label: Syndrome Loss
  dtype: enum
  default: None
  options: [None, "'frozen'", "'crc'"]
  option_labels: [All checks, Frozen bits, CRC]
  hide: part
- id: cancel_passes
  label: Cancel Passes
  dtype: int
  default: '2'
- id: iterations
  label: Iterations
  dtype: int
  default: '5'
- id: model
  label: Model
  dtype: file_open
  default: ''

inputs:
- {domain: stream, dtype: '${ type }'}

outputs:
- {domain: stream, dtype: float}
- {domain: message, id: status, optional: true}

asserts:
- ${ 1 <= frames <= 2**22 // code.length }
- ${ 1 <= taps <= 32 }
- ${ max_delay is None or 0 <= max_delay < code.length }
- ${ 0 <= cancel_passes <= 10 }
- ${ 1 <= iterations <= 50 }
- ${ loss != "'crc'" or code.crc_bits > 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.blind_equalizer(${code}, is_complex=${type == 'complex'}, frames=${frames}, taps=${taps}, max_delay=${max_delay}, loss=${loss}, cancel_passes=${cancel_passes}, iterations=${iterations}, model=${model})
  callbacks:
  - set_frames(${frames})

documentation: |-
  Equalises polar-coded BPSK with no pilots, by making the code's own parity checks hold. It finds the gain, the sign or phase, and where frames start. If it loses lock it logs that, resets and searches again.

  Input: back-to-back frames at one sample a symbol, with symbol timing and carrier frequency already recovered. The messages must look random, so scramble them. NaN and infinity count as zero.
  Output: ln P(1)/P(0) of each code bit, one window late. Item 0 is the first bit of a frame, so a polar decoder can follow directly.
  status: a PDU for each window, holding the taps, with frame, locked, reset, decoded (the share of good frames), snr_db, loss and delay.

  Code: the ID of a Polar Code. Without a CRC the sign cannot be known, and so neither can each frame's last message bit.
  Window: the frames that it adapts on at once. The channel should hold still for that long.
  Taps: length of the filter, 1 to 32; about twice the channel's.
  Max Delay: the latest sample at which the strongest path can bring the first frame. None searches a whole frame; less locks sooner.
  Syndrome Loss: the checks that it adapts on.
  Cancel Passes: rounds of taking away the interference that the decoder can account for. 0 leaves a linear filter.
  Iterations: of the decoder inside, 1 to 50.
  Model: empty for plain min-sum, a file from `deeptrellis train polar`, or a shipped model's name. For 5G's order at rate 1/2 these are polar64-crc and polar128-crc.

file_format: 1
