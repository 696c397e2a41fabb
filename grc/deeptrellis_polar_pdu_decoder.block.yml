id: deeptrellis_polar_pdu_decoder
label: Polar PDU Decoder
category: '[Deep Trellis]/Polar codes'
flags: [python]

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
- id: soft_output
  label: Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Bits, Soft bits]

inputs:
- {domain: message, id: in}
- {domain: message, id: model, optional: true}

outputs:
- {domain: message, id: ok, optional: true}
- {domain: message, id: fail, optional: true}

asserts:
- ${ 1 <= iterations <= 1000 }
- ${ not early_stop or code.crc_bits > 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.polar_pdu_decoder(${code}, iterations=${iterations}, model=${model}, early_stop=${early_stop}, soft_output=${soft_output})
  callbacks:
  - set_iterations(${iterations})
  - set_model(${model})

documentation: |-
  Decodes polar frames by min-sum belief propagation, plain or weighted.

  Input: PDUs of floats at any scale, positive for 1, each a whole number of frames. Many frames in a PDU are much faster than one. Any other PDU is logged and dropped.
  model: new weights from a Sidecar, or a file's name. To retrain with no labels, send the input PDUs to the Sidecar's labels port too.
  Output: the messages, on ok if every frame passed its CRC and otherwise on fail. The metadata gains crc_ok, frame_ok (a byte for each frame) and iterations.

  Code: the ID of a Polar Code.
  Iterations: 1 to 1000.
  Model: empty for plain min-sum, a file from `deeptrellis train polar`, or a shipped model's name. For 5G's order at rate 1/2 these are polar64-crc and polar128-crc.
  Stop Early: end each frame once it passes its CRC (twice running, for a CRC of under 16 bits).
  Output: message bits, one a byte, or their ln P(1)/P(0) as floats.

file_format: 1
