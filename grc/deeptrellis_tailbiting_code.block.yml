# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_tailbiting_code
label: Tail-biting Code
category: '[Deep Trellis]/Error Coding/Tail-biting'
flags: [show_id, python]

parameters:
- id: message_bits
  label: Message Bits
  dtype: int
  default: '13'
- id: polynomials
  label: Polynomials
  dtype: raw
  default: '[0o133, 0o171, 0o165]'
- id: crc_bits
  label: CRC Bits
  dtype: int
  default: '16'
- id: crc_poly
  label: CRC Polynomial
  dtype: raw
  default: '0x1021'
  hide: ${ 'part' if crc_bits > 0 else 'all' }
- id: crc_init
  label: CRC Start
  dtype: raw
  default: '0'
  hide: ${ 'part' if crc_bits > 0 else 'all' }
- id: crc_mask
  label: CRC Mask
  dtype: raw
  default: '0'
  hide: ${ 'part' if crc_bits > 0 else 'all' }
- id: sent_bits
  label: Sent Bits
  dtype: raw
  default: None
  hide: ${ 'part' if sent_bits is None else 'none' }

value: ${ deeptrellis.tailbiting.Code(message_bits, polynomials=polynomials, sent_bits=sent_bits, **(dict(crc_bits=crc_bits, crc_poly=crc_poly, crc_init=crc_init, crc_mask=crc_mask) if crc_bits else dict(crc_bits=0))) }

asserts:
- ${ message_bits >= 1 }
- ${ 0 <= crc_bits <= 32 }
- ${ message_bits + crc_bits <= 262144 }
- ${ sent_bits is None or message_bits + crc_bits <= sent_bits <= max(65536, (message_bits + crc_bits) * len(polynomials)) }

templates:
  imports: from gnuradio import deeptrellis
  var_make: |-
    % if str(crc_bits) == '0':
    self.${id} = ${id} = deeptrellis.tailbiting.Code(${message_bits}, polynomials=${polynomials}, crc_bits=0, sent_bits=${sent_bits})
    % else:
    self.${id} = ${id} = deeptrellis.tailbiting.Code(${message_bits}, polynomials=${polynomials}, crc_bits=${crc_bits}, crc_poly=${crc_poly}, crc_init=${crc_init}, crc_mask=${crc_mask}, sent_bits=${sent_bits})
    % endif

documentation: |-
  A feed-forward tail-biting code over a message and its CRC, for the encoder and decoder to name by its id. The defaults are LTE's. id.sent_bits is a frame's length, and id.fec_encoder() fits the stock FEC encoders.

  Message Bits: with the CRC, at most 262,144. Only circular and wrap-around Viterbi decode more than 1024.
  Polynomials: up to 8, in textbook octal of up to 9 bits.
  CRC Bits: 0 to 32, sent top bit first.
  CRC Polynomial: highest term first, with or without that term.
  CRC Start: the CRC register's first value.
  CRC Mask: added to the CRC, as LTE adds a user's identifier.
  Sent Bits: a frame's length after LTE's rate matching, which interleaves the coded bits and then repeats or punctures them; or None to send each once, in order.

file_format: 1
