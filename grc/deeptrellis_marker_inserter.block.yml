# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_marker_inserter
label: Marker Inserter
category: '[Deep Trellis]/Error Coding/Marker and LDPC'
flags: [python]

parameters:
-   id: data_bits
    label: Data Bits
    dtype: int
    default: '273'
-   id: marker
    label: Marker
    dtype: string
    default: '001'
-   id: period
    label: Period (bits)
    dtype: int
    default: '9'

inputs:
-   domain: message
    id: in

outputs:
-   domain: message
    id: out

asserts:
- ${ data_bits >= 1 }
- ${ len(marker) > 0 and set(marker) <= set('01') }
- ${ period >= 1 }

templates:
    imports: from gnuradio import deeptrellis
    make: |-
        deeptrellis.marker_inserter(${data_bits}, marker=${marker}, period=${period})

documentation: |-
    Puts known bits between groups of data bits, so that a receiver can follow slips.

    Input: PDUs of Data Bits bytes, one bit in each. Others are logged and dropped.
    Output: PDUs of bits, with the metadata kept. With 001 and 9, 273 bits become 363.

    Data Bits: in each frame; the length of the outer code.
    Marker: the known bits, such as 001.
    Period: data bits between markers. No marker follows the last group.

file_format: 1
