# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_marker_detector
label: Marker Detector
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
- ${ data_bits >= 1 }
- ${ len(marker) > 0 and set(marker) <= set('01') }
- ${ period >= 1 }
- ${ 0 <= p_ins <= 0.9 and 0 <= p_del }
- ${ p_ins + p_del < 1 }
- ${ 0 <= p_sub <= 0.5 }
- ${ sigma >= 0 }
- ${ amplitude > 0 }
- ${ 0 <= max_drift <= 4096 }
- ${ method != 'file' or len(model) > 0 }

templates:
    imports: from gnuradio import deeptrellis
    make: |-
        deeptrellis.marker_detector(
            ${data_bits}, marker=${marker}, period=${period},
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

documentation: |-
    Finds the data bits in a frame that has gained and lost symbols, for any outer decoder.

    Input: a PDU for each received frame, of any length: floats with bit 0 sent as +1, or one bit in each byte.
    Output ok: Data Bits floats, ln P(1)/P(0). Except with FBGRU the metadata gains drift (for each sent bit, the
        likeliest insertions less deletions before it) and final_drift.
    Output fail: a frame that cannot be searched, as it came, with the cause in `error`.

    Data Bits: in each frame, without markers.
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

file_format: 1
