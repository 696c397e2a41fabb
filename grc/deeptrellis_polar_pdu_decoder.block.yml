# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_polar_pdu_decoder
label: Polar PDU Decoder
category: '[Deep Trellis]/Error Coding/Polar'
flags: [python]

parameters:
- id: code
  label: Code
  dtype: raw
  default: polar_code
- id: decoder
  label: Decoder
  dtype: enum
  default: bp
  options: [list, bp]
  option_labels: [CRC-aided list, Belief propagation]
- id: list_size
  label: List Size
  dtype: int
  default: '8'
  hide: ${ 'none' if decoder == 'list' else 'all' }
- id: iterations
  label: Iterations
  dtype: int
  default: '5'
  hide: ${ 'none' if decoder == 'bp' else 'all' }
- id: model
  label: Model
  dtype: file_open
  default: ''
  hide: ${ 'none' if decoder == 'bp' else 'all' }
- id: early_stop
  label: Stop Early
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: soft_output
  label: Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Bits, Soft bits]
  hide: ${ 'none' if decoder == 'bp' else 'all' }

inputs:
- {domain: message, id: in}
- {domain: message, id: model, optional: true}

outputs:
- {domain: message, id: ok, optional: true}
- {domain: message, id: fail, optional: true}

asserts:
- ${ 1 <= list_size <= 128 }
- ${ 1 <= iterations <= 1000 }
- ${ not early_stop or code.crc_bits > 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    % if decoder == 'list':
    deeptrellis.polar_pdu_decoder(${code}, list_size=${list_size}, early_stop=${early_stop})
    % else:
    deeptrellis.polar_pdu_decoder(${code}, iterations=${iterations}, model=${model}, early_stop=${early_stop}, soft_output=${soft_output})
    % endif
  callbacks:
  - ${ f'set_list_size({list_size})' if decoder == 'list' else f'set_iterations({iterations})' }
  - ${ '' if decoder == 'list' else f'set_model({model})' }

documentation: |-
  Decodes polar frames by CRC-aided successive-cancellation list, or by min-sum belief propagation.

  Input: PDUs of floats at any scale, positive for 1, each a whole number of frames. Many frames in a PDU are much faster than one. Any other PDU is logged and dropped.
  model: new weights for belief propagation, from a Sidecar, or a file's name. To retrain with no labels, send the input PDUs to the Sidecar's labels port too.
  Output: the messages, on ok if every frame passed its CRC and otherwise on fail. The metadata gains crc_ok, frame_ok (a byte for each frame) and list_rank or iterations.

  Code: the ID of a Polar Code or a 5G Polar Code.
  Decoder: the list makes far fewer errors. Belief propagation has soft output, and weights that can be trained.
  List Size: the most paths to keep, 1 to 128. Strong frames need only one.
  Iterations: 1 to 1000.
  Model: empty for plain min-sum, a file from `deeptrellis train polar`, or a shipped model's name. For 5G's order at rate 1/2 these are polar64-crc and polar128-crc.
  Stop Early: belief propagation ends a frame once it passes its CRC (twice running, for a CRC of under 16 bits). The list decoder gives a frame up, as zeros, once no path can pass.
  Output: message bits, one a byte, or their ln P(1)/P(0) as floats.

file_format: 1
