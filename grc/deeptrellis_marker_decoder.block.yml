# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_marker_decoder
label: Marker and LDPC Decoder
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
-   id: marker
    label: Marker
    dtype: string
    default: '001'
-   id: period
    label: Period (bits)
    dtype: int
    default: '9'
-   id: method
    label: Detector
    dtype: enum
    default: blind
    options: [blind, soft, hard, fbnet, fbgru, fbgru-bursty, file]
    option_labels: ['Forward-backward, blind', 'Forward-backward, soft', 'Forward-backward, hard', FBNet, FBGRU,
        'FBGRU, bursty', Model file]
-   id: model
    label: Model
    dtype: file_open
    default: ''
    hide: ${ 'none' if method == 'file' else 'all' }
-   id: p_ins
    label: P(insertion)
    dtype: real
    default: '0.01'
    hide: ${ 'none' if method in ('soft', 'hard') else 'all' }
-   id: p_del
    label: P(deletion)
    dtype: real
    default: '0.01'
    hide: ${ 'none' if method in ('soft', 'hard') else 'all' }
-   id: sigma
    label: Noise Deviation
    dtype: real
    default: '0.45'
    hide: ${ 'none' if method == 'soft' else 'all' }
-   id: amplitude
    label: Amplitude
    dtype: real
    default: '1.0'
    hide: ${ 'part' if method == 'soft' else 'all' }
-   id: p_sub
    label: P(substitution)
    dtype: real
    default: '0.004'
    hide: ${ 'none' if method == 'hard' else 'all' }
-   id: max_drift
    label: Max Drift (0 = auto)
    dtype: int
    default: '0'
    hide: part
-   id: open_end
    label: Open End
    dtype: bool
    default: 'False'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
-   id: rounds
    label: Rounds (0 = auto)
    dtype: int
    default: '0'
    hide: ${ 'all' if method in ('fbgru', 'fbgru-bursty') else 'part' }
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
- ${ len(marker) > 0 and set(marker) <= set('01') }
- ${ period >= 1 }
- ${ 0 <= p_ins <= 0.9 and 0 <= p_del }
- ${ p_ins + p_del < 1 }
- ${ 0 <= p_sub <= 0.5 }
- ${ sigma >= 0 }
- ${ amplitude > 0 }
- ${ 0 <= max_drift <= 4096 }
- ${ method != 'file' or len(model) > 0 }
- ${ 0 <= rounds <= 1000 }
- ${ 0 <= iterations <= 10000 }

templates:
    imports: from gnuradio import deeptrellis
    make: |-
        deeptrellis.marker_decoder(
            ${alist if code == 'file' else repr(str(code))}, marker=${marker}, period=${period},
            iterations=${iterations}, packed=${packed},
            % if method not in ('fbgru', 'fbgru-bursty'):
            rounds=${rounds} or None,
            % endif
            % if method == 'blind':
            blind=True,
            % elif method == 'soft':
            p_ins=${p_ins}, p_del=${p_del}, sigma=${sigma}, amplitude=${amplitude},
            % elif method == 'hard':
            p_ins=${p_ins}, p_del=${p_del}, p_sub=${p_sub},
            % else:
            model=${model if method == 'file' else repr(str(method))},
            % endif
            max_drift=${max_drift} or None, open_end=${open_end})
    callbacks:
    - |-
        % if method == 'soft':
        set_channel(p_ins=${p_ins}, p_del=${p_del}, sigma=${sigma}, amplitude=${amplitude})
        % elif method == 'hard':
        set_channel(p_ins=${p_ins}, p_del=${p_del}, p_sub=${p_sub})
        % endif
    - |-
        % if method not in ('fbgru', 'fbgru-bursty'):
        set_rounds(${rounds} or None)
        % endif
    - |-
        set_iterations(${iterations})

documentation: |-
    Recovers the message from a frame that has gained and lost symbols. The detector and the LDPC decoder take
    turns, which loses far fewer frames than Marker Detector followed by LDPC Decoder.

    Input: a PDU for each received frame, of any length: floats with bit 0 sent as +1, or one bit in each byte.
    Output ok: the message, if every parity check holds. The metadata gains parity_ok, rounds and, except with
        FBGRU, final_drift (symbols gained less symbols lost).
    Output fail: with the cause in `error`. Either the best guess at the message (parity_ok is false), or a frame that cannot
        be searched, as it came.

    LDPC Code: a built-in code, or any alist file of up to 65,536 bits.
    Marker: the known bits, such as 001.
    Period: data bits between markers. No marker follows the last group.
    Detector: forward-backward is exact for independent slips. Blind, it estimates the channel from the last 200
        frames, at any signal level, and adds p_ins, p_del, amplitude and sigma or p_sub to the metadata. The
        networks expect symbols near +1 and -1; the shipped FBGRUs need marker 001 and period 9.
    Model: written by `deeptrellis train fbnet` or `deeptrellis train fbgru`.
    P(insertion), P(deletion), P(substitution): for each sent symbol. They can change while running.
    Noise Deviation, Amplitude: in the units of the input. They can change while running.
    Max Drift: the symbols gained or lost that are searched. Auto is four standard deviations, and at least 16.
        A frame whose length calls for more gets more, up to 4096.
    Open End: other symbols may follow the frame, as when a fixed number are cut after a sync word.
    Rounds: the most turns. Auto is 8, or 1 for FBGRU, which cannot take turns.
    LDPC Iterations: the most sum-product iterations. It stops once the checks hold.
    Packed Bytes: the message is whole bytes, high bit first: 23 for (273,191) and 67 for (648,540).
        Otherwise each byte holds one bit.

file_format: 1
