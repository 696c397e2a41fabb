# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_ldpc_decoder
label: LDPC PDU Decoder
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
-   id: iterations
    label: LDPC Iterations
    dtype: int
    default: '30'
    hide: part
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
    id: ok
-   domain: message
    id: fail
    optional: true

asserts:
- ${ code != 'file' or len(alist) > 0 }
- ${ 0 <= iterations <= 10000 }

templates:
    imports: from gnuradio import deeptrellis
    make: |-
        deeptrellis.ldpc_decoder(
            ${alist if code == 'file' else repr(str(code))}, iterations=${iterations}, packed=${packed})
    callbacks:
    - |-
        set_iterations(${iterations})

documentation: |-
    A sum-product LDPC decoder.

    Input: a PDU of floats for each codeword, ln P(1)/P(0).
    Output ok: the message, if every parity check holds. The metadata gains parity_ok.
    Output fail: with the cause in `error`. Either the best guess at the message (parity_ok is false), or an unusable frame as
        it came.

    LDPC Code: a built-in code, or any alist file of up to 65,536 bits.
    LDPC Iterations: the most sum-product iterations. It stops once the checks hold.
    Packed Bytes: the message is whole bytes, high bit first: 23 for (273,191) and 67 for (648,540).
        Otherwise each byte holds one bit.

file_format: 1
