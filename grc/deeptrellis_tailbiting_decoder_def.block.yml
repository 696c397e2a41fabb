# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_tailbiting_decoder_def
label: Tail-biting Decoder Definition
category: '[Deep Trellis]/Error Coding/Tail-biting'
flags: [show_id, python]

parameters:
- id: code
  label: Code
  dtype: raw
  default: deeptrellis.tailbiting.Code(13)
- id: method
  label: Method
  dtype: enum
  default: list
  options: [list, ml, cva, wava, lcva, wcvae, wcva]
  option_labels: [CRC-aided list, Maximum likelihood, Circular Viterbi, Wrap-around Viterbi, List circular Viterbi, Weighted ensemble, One weighted expert]
- id: list_size
  label: List Size
  dtype: int
  default: '32'
  hide: ${ 'none' if method in ('list', 'lcva') else 'all' }
- id: repetitions
  label: Repetitions
  dtype: int
  default: '3'
  hide: ${ 'none' if method in ('cva', 'wava', 'lcva') else 'all' }
- id: model
  label: Model
  dtype: file_open
  default: ''
  hide: ${ 'none' if method in ('wcva', 'wcvae') else 'all' }
- id: expert
  label: Expert
  dtype: int
  default: '0'
  hide: ${ 'none' if method == 'wcva' else 'all' }
- id: gate
  label: CRC Gate
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'none' if method == 'wcvae' else 'all' }
- id: keep_crc
  label: Keep CRC
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: crc_masks
  label: CRC Masks
  dtype: raw
  default: None
  hide: part

value: ${ deeptrellis.tailbiting.Decoder(code, method, crc_masks=crc_masks, **(dict(model=model or None) if method in ('wcva', 'wcvae') else {})).fec_decoder() }

asserts:
- ${ 1 <= list_size <= 65536 }
- ${ repetitions % 2 == 1 or method not in ('cva', 'lcva') }

templates:
  imports: from gnuradio import deeptrellis
  var_make: |-
    self.${id} = ${id} = deeptrellis.tailbiting.Decoder(${code}, '${method}', crc_masks=${crc_masks}\
    % if method in ('list', 'lcva'):
    , list_size=${list_size}\
    % endif
    % if method in ('cva', 'wava', 'lcva'):
    , repetitions=${repetitions}\
    % endif
    % if method in ('wcva', 'wcvae'):
    , model=${model} or None, ${'expert=' + str(expert) if method == 'wcva' else 'gate=' + str(gate)}\
    % endif
    ).fec_decoder(keep_crc=${keep_crc})

documentation: |-
  A tail-biting decoder for the stock FEC Extended Decoder, Extended Tagged Decoder and Async Decoder: soft bits ln P(1)/P(0) in, message bits out. They cannot say whether the CRC passed; the PDU block can.

  Code: the id of a Tail-biting Code block.
  Method: the CRC-aided list makes the fewest errors, and needs no training.
  List Size: the most words to try. With a 16-bit CRC, noise passes once in 65536 / List Size frames for each mask.
  Repetitions: passes over the frame; odd, except that for wrap-around it is the most.
  Model: an ensemble from `deeptrellis train wcvae`, or the word untrained. Empty picks the shipped one, for LTE's code with 13, 15, 24, 30 or 50 message bits.
  Expert: which of the ensemble to run.
  CRC Gate: run the experts only where a plain search fails.
  Keep CRC: give the CRC's bits after the message.
  CRC Masks: a list of masks with any of which a frame passes, such as [0, 0xFFFF, 0x5555] for LTE's antenna ports; or None.

file_format: 1
