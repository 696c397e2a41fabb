# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_pdcch_search
label: 5G PDCCH Search
category: '[Deep Trellis]/Error Coding/Polar'
flags: [python]

parameters:
- id: code
  label: Code
  dtype: raw
  default: deeptrellis.polar.NrCode(40, 432, 'pdcch')
- id: rntis
  label: RNTIs
  dtype: raw
  default: None
- id: list_size
  label: List Size
  dtype: int
  default: '8'
- id: max_false_alarm
  label: False Alarm Limit
  dtype: real
  default: '1e-4'

inputs:
- {domain: message, id: in}

outputs:
- {domain: message, id: ok, optional: true}
- {domain: message, id: fail, optional: true}

asserts:
- ${ 1 <= list_size <= 128 }
- ${ 0 < max_false_alarm <= 1 }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.pdcch_search(${code}, ${rntis}, list_size=${list_size}, max_false_alarm=${max_false_alarm})
  callbacks:
  - set_rntis(${rntis})

documentation: |-
  Searches candidates of 5G's downlink control channel for many identifiers (RNTIs), or for any, with one list decode for each candidate.

  Input: PDUs of descrambled soft bits as floats of any scale, positive for 1, each a whole number of candidates of one size. Any other PDU is logged and dropped.
  ok: each payload that was found, one bit a byte. The metadata gains rnti, candidate (its place in the PDU, from 0) and false_alarm, a bound on the chance that noise gives so good a match.
  fail: each PDU in which nothing was found, as it came.

  Code: the ID of a 5G Polar Code for PDCCH. Its own RNTI is not used.
  RNTIs: a list, such as [0xFFFF, 0x4601], or None to take the one that the CRC implies.
  List Size: the most paths to keep, 1 to 128.
  False Alarm Limit: the largest share of noise candidates that may count as found.

file_format: 1
