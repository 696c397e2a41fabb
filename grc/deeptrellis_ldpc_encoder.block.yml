# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_ldpc_encoder
label: LDPC PDU Encoder
category: '[Deep Trellis]/Error Coding/Marker and LDPC'
flags: [python]

parameters:
-   id: code
    label: LDPC Code
    dtype: enum
    default: seeded-273-191
    options: [seeded-273-191, wifi-648-540, file]
    option_labels: ['Seeded (273,191)', '802.11n (648,540)', Alist file]
-   id: alist
    label: Alist File
    dtype: file_open
    default: ''
    hide: ${ 'none' if code == 'file' else 'all' }
-   id: packed
    label: Packed Bytes
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']

inputs:
-   domain: message
    id: in

outputs:
-   domain: message
    id: out

asserts:
- ${ code != 'file' or len(alist) > 0 }

templates:
    imports: from gnuradio import deeptrellis
    make: |-
        deeptrellis.ldpc_encoder(${alist if code == 'file' else repr(str(code))}, packed=${packed})

documentation: |-
    A systematic LDPC encoder.

    Input: a PDU of bytes for each message. One of another length is logged and dropped.
    Output: the codeword, one bit in each byte, with the metadata kept.

    LDPC Code: a built-in code, or any alist file of up to 65,536 bits.
    Packed Bytes: the message is whole bytes, high bit first: 23 for (273,191) and 67 for (648,540).
        Otherwise each byte holds one bit.

file_format: 1
