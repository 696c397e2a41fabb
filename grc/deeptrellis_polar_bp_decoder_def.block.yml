# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_polar_bp_decoder_def
label: Polar BP Decoder Definition
category: '[Deep Trellis]/Error Coding/Polar'
flags: [show_id, python]

parameters:
- id: code
  label: Code
  dtype: raw
  default: polar_code
- id: iterations
  label: Iterations
  dtype: int
  default: '5'
- id: model
  label: Model
  dtype: file_open
  default: ''
- id: early_stop
  label: Stop Early
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: [On a good CRC, Never]
- id: frames
  label: Frames at a Time
  dtype: int
  default: '1'

value: ${ deeptrellis.polar_bp_decoder.make(code, iterations=iterations, model=model, early_stop=early_stop, frames=frames) }

asserts:
- ${ 1 <= iterations <= 1000 }
- ${ 1 <= frames <= 256 }
- ${ not early_stop or code.crc_bits > 0 }

templates:
  imports: from gnuradio import deeptrellis
  var_make: self.${id} = ${id} = deeptrellis.polar_bp_decoder.make(${code}, iterations=${iterations}, model=${model}, early_stop=${early_stop}, frames=${frames})

documentation: |-
  Min-sum belief propagation for the stock FEC Extended Decoder, Extended Tagged Decoder and Async Decoder. They take soft bits as floats of any scale, positive for 1, and give message bits, one a byte. To learn which frames passed their CRC, use the Polar PDU Decoder. The Polar List Decoder Definition makes fewer errors.

  Code: the ID of a Polar Code or a 5G Polar Code.
  Iterations: 1 to 1000.
  Model: empty for plain min-sum, a file from `deeptrellis train polar`, or a shipped model's name. For 5G's order at rate 1/2 these are polar64-crc and polar128-crc.
  Stop Early: end each frame once it passes its CRC (twice running, for a CRC of under 16 bits).
  Frames at a Time: frames decoded side by side. 64 is several times as fast as 1. A packet must hold a multiple of this, and a stream's last frames wait until there are enough.

file_format: 1
