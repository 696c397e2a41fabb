# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_indel_channel
label: Insertion and Deletion Channel
category: '[Deep Trellis]/Channel Models'
flags: [python]

parameters:
-   id: p_ins
    label: P(insertion)
    dtype: real
    default: '0.008'
-   id: p_del
    label: P(deletion)
    dtype: real
    default: '0.008'
-   id: p_sub
    label: P(substitution)
    dtype: real
    default: '0.0'
-   id: sigma
    label: Noise Deviation
    dtype: real
    default: '0.45'
-   id: bursty
    label: Bursty
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
-   id: seed
    label: Seed (-1 = random)
    dtype: int
    default: '0'
    hide: part

inputs:
-   domain: message
    id: in

outputs:
-   domain: message
    id: out

asserts:
- ${ 0 <= p_ins <= 0.9 and 0 <= p_del }
- ${ p_ins + p_del < 1 }
- ${ 0 <= p_sub <= 0.5 }
- ${ sigma >= 0 }
- ${ seed >= -1 }

templates:
    imports: from gnuradio import deeptrellis
    make: |-
        deeptrellis.indel_channel(
            p_ins=${p_ins}, p_del=${p_del}, p_sub=${p_sub}, sigma=${sigma},
            bursty=${bursty}, seed=${seed} if ${seed} >= 0 else None)
    callbacks:
    - |-
        set_channel(p_ins=${p_ins}, p_del=${p_del}, p_sub=${p_sub}, sigma=${sigma})

documentation: |-
    Inserts, deletes and inverts BPSK symbols at random, and adds noise. Without noise it is the IDS channel;
    without substitutions, ID-AWGN.

    Input: PDUs of bytes, one bit in each.
    Output: PDUs of floats, with bit 0 as +1, longer or shorter than the input. The metadata is kept.

    P(insertion), P(deletion), P(substitution): for each symbol. They can change while running.
    Noise Deviation: sigma of the Gaussian noise; 0.447 is 7 dB. It can change while running.
    Bursty: each event inserts or deletes 2, 3 or 4 symbols.
    Seed: the same seed gives the same events.

file_format: 1
