# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_polar_nr_code
label: 5G Polar Code
category: '[Deep Trellis]/Error Coding/Polar'
flags: [show_id, python]

parameters:
- id: channel
  label: Channel
  dtype: enum
  default: pbch
  options: [pbch, pdcch, uplink]
  option_labels: [Broadcast (PBCH), Downlink control (PDCCH), Uplink control]
- id: payload_bits
  label: Payload Bits
  dtype: int
  default: '32'
- id: sent_bits
  label: Sent Bits
  dtype: int
  default: '864'
- id: rnti
  label: RNTI
  dtype: raw
  default: '0'
  hide: ${ 'none' if channel == 'pdcch' else 'all' }

value: ${ deeptrellis.polar.NrCode(payload_bits, sent_bits, str(channel), rnti=rnti if channel == 'pdcch' else 0) }

asserts:
- ${ channel != 'pbch' or (payload_bits, sent_bits) == (32, 864) }
- ${ 12 <= payload_bits <= (1706 if channel == 'uplink' else 140) }
- ${ payload_bits < sent_bits }

templates:
  imports: from gnuradio import deeptrellis
  var_make: self.${id} = ${id} = deeptrellis.polar.NrCode(${payload_bits}, ${sent_bits}, '${channel}', rnti=${rnti if channel == 'pdcch' else 0})

documentation: |-
  One of 5G's polar codes (3GPP TS 38.212), with its CRC, interleavers and rate matching, for the polar encoder and decoders to share. Scrambling and modulation are not included. Other blocks can read its payload_bits and sent_bits.

  Channel: uplink control includes the parity-check bits of short payloads and the two segments of long ones.
  Payload Bits: before the CRC. 32 for PBCH, 12 to 140 for PDCCH, and 12 to 1706 for the uplink.
  Sent Bits: after rate matching. 864 for PBCH, and 108 times the aggregation level for PDCCH.
  RNTI: the 16-bit identifier that masks the CRC. 5G PDCCH Search looks for many, or for any.

file_format: 1
