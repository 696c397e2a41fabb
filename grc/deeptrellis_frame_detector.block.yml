# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_frame_detector
label: Frame Detector
category: '[Deep Trellis]/Demodulators'
flags: [python]

parameters:
- id: layout
  label: Frame Layout
  dtype: enum
  default: stated
  options: [stated, model]
  option_labels: [Stated here, From the model]
- id: preamble
  label: Preamble
  dtype: raw
  default: "[n * n * n % 257 % 4 for n in range(256)]"
  hide: ${ 'none' if layout == 'stated' else 'all' }
- id: constellation
  label: Constellation
  dtype: raw
  default: "'qpsk'"
  hide: ${ 'none' if layout == 'stated' else 'all' }
- id: samples_per_symbol
  label: Samples/Symbol
  dtype: real
  default: '4'
  hide: ${ 'none' if layout == 'stated' else 'all' }
- id: payload_symbols
  label: Payload Symbols
  dtype: int
  default: '3000'
- id: model
  label: Model
  dtype: file_open
  default: ''
  hide: ${ 'none' if model or layout == 'model' else 'part' }
- id: gives
  label: Output
  dtype: enum
  default: byte
  options: [byte, float]
  option_labels: [Symbols, Soft bits]
  option_attributes:
    soft: ['False', 'True']
- id: recipe
  label: Costs
  dtype: enum
  default: auto
  options: [auto, gaussian, mixture, oltd, viterbinet]
  option_labels: [Learned where needed, Gaussian, A mixture for each frame, OLTD for each frame, ViterbiNet for each frame]
  category: Receiver
  hide: ${ 'all' if model else 'part' }
- id: memory
  label: Trellis Memory (taps)
  dtype: int
  default: '0'
  category: Receiver
  hide: part
- id: max_carrier_offset
  label: Largest Carrier Offset
  dtype: real
  default: '0.02'
  category: Receiver
  hide: part
- id: equalized
  label: Equalised Output
  dtype: bool
  default: 'False'
  category: Receiver
  hide: part
- id: max_label_rate
  label: Labels/s
  dtype: real
  default: '20'
  category: Receiver
  hide: part

inputs:
- domain: stream
  dtype: complex
- domain: message
  id: model
  optional: true

outputs:
- domain: stream
  dtype: ${ gives }
- domain: stream
  label: equalised
  dtype: complex
  hide: ${ not equalized }
- domain: message
  id: frames
  optional: true
- domain: message
  id: labels
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ layout == 'stated' or len(model) > 0 }
- ${ 1 <= samples_per_symbol <= 1000 }
- ${ payload_symbols >= 0 and memory >= 0 and max_label_rate >= 0 }
- ${ 0 <= max_carrier_offset <= 0.2 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.frame_detector(
    % if layout == 'stated':
        ${preamble},
        ${constellation},
        ${samples_per_symbol},
    % endif
        payload_symbols=${payload_symbols},
        model=${model} or None,
        recipe='auto' if ${model} else '${recipe}',
        memory=${memory} or None,
        max_carrier_offset=${max_carrier_offset},
        soft=${gives.soft},
        equalized=${equalized},
        max_label_rate=${max_label_rate})
  callbacks:
  - set_model(${model})

documentation: |-
  Detects frames of PSK, QAM or PAM in raw IQ, through an unknown channel. It finds each preamble, recovers timing and carrier, learns the channel, follows phase and clock through the payload, and runs a sequence search.

  Input: complex samples, with no matched filter or gain control before it.
  Output: each frame's payload, as a byte for each symbol or as soft bits ln P(1)/P(0). Its first item is tagged `packet_len`, and `frame` with the measurements: sample, snr_db, carrier_offset, clock_ppm, costs and is_repaired.

  Frame Layout: a model from `deeptrellis train likelihood --constellation` carries the preamble, constellation and samples a symbol.
  Preamble: the numbers of the 32 or more known symbols that begin each frame. They should look random.
  Constellation: 'bpsk', 'qpsk', '8psk' or '16qam', numbered as GNU Radio's are; 'ook' or '4pam'; a list of points; or a Constellation Object.
  Samples/Symbol: 1 to 1,000, and not necessarily whole.
  Payload Symbols: how many follow the preamble.
  Model: an ONNX likelihood of the equalised samples, ours or your own. Empty learns from each frame.
  Costs: without a model. The first choice repairs impulses and clipping, and learns a likelihood where a Gaussian does not fit.
  Trellis Memory: the taps that the search covers, or 0 for the default (3 for QPSK). Decision feedback cancels the rest.
  Largest Carrier Offset: as a share of the symbol rate.
  Equalised Output: the payload's samples as a model sees them, for a CRC or Reed-Solomon Labels block.
  Labels/s: the most preambles a second that go to `labels`, or 0 for all.

  Message `frames`: each payload as a PDU, with its measurements.
  Message `labels`: each preamble's equalised samples and classes, for a Sidecar block.
  Message `model`: a file's name, or its bytes as a PDU. It takes over between frames, and one that does not fit is refused.
  Message `status`: a dict for each swap, with `ok`, and `symbol` or `error`.

file_format: 1
