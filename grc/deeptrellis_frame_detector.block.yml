# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_frame_detector
label: Frame Detector
category: '[Deep Trellis]/Demodulators'
flags: [python]

parameters:
- id: takes
  label: Input
  dtype: enum
  default: complex
  options: [complex, float]
  option_labels: [IQ, Audio]
  option_attributes:
    audio: ['False', 'True']
  hide: part
- id: carrier
  label: Carrier (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if carrier or takes == 'float' else 'part' }
- id: samp_rate
  label: Sample Rate
  dtype: real
  default: '48000'
  hide: ${ 'none' if carrier or takes == 'float' else 'all' }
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
- id: differential
  label: Differential
  dtype: bool
  default: 'False'
  category: Protocol
  hide: ${ 'none' if differential else 'part' }
- id: rotation
  label: Rotation (degrees)
  dtype: real
  default: '0'
  category: Protocol
  hide: ${ 'none' if rotation else 'part' }
- id: symbols_before
  label: Symbols Before
  dtype: int
  default: '0'
  category: Protocol
  hide: part
- id: probes
  label: Probes
  dtype: raw
  default: '[]'
  category: Protocol
  hide: part
- id: length
  label: Length Function
  dtype: raw
  default: None
  category: Protocol
  hide: part
- id: check
  label: Check Function
  dtype: raw
  default: None
  category: Protocol
  hide: part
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
  dtype: raw
  default: None
  category: Receiver
  hide: part
- id: false_rate
  label: False Frames/Symbol
  dtype: real
  default: '1e-8'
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
  dtype: ${ takes }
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
- ${ max_carrier_offset is None or 0 <= max_carrier_offset <= 0.2 }
- ${ 1e-30 <= false_rate <= 1e-3 and symbols_before >= 0 and -180 <= rotation <= 180 }
- ${ abs(carrier) < samp_rate / 2 and (carrier > 0 or takes == 'complex') }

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
        max_label_rate=${max_label_rate},
        false_rate=${false_rate},
        differential=${differential},
        rotation=${rotation},
        symbols_before=${symbols_before},
        probes=${probes},
        length=${length},
        check=${check},
        carrier=${carrier} or None,
        samp_rate=${samp_rate},
        audio=${takes.audio})
  callbacks:
  - set_model(${model})

documentation: |-
  Detects frames of PSK, QAM or PAM in raw IQ or audio, through an unknown channel. It finds each preamble, recovers timing and carrier, learns the channel, follows it and the clock through the payload, and runs a sequence search.

  Input: complex samples, or a receiver's audio as floats, with no matched filter before it.
  Output: each frame's payload, as a byte for each symbol or as soft bits ln P(1)/P(0). Its first item is tagged `packet_len`, and `frame` with the measurements: sample, snr_db, carrier_offset, clock_ppm, length, preamble, costs, is_repaired, is_swapped, is_fading and check_ok.

  Carrier, Sample Rate: where the signal lies in the input. Audio needs them.
  Frame Layout: a model from `deeptrellis train likelihood --constellation` carries the preamble, constellation and samples a symbol.
  Preamble: the numbers of the 16 or more known symbols that begin each frame, or a list of several preambles.
  Constellation: 'bpsk', 'qpsk', '8psk' or '16qam', numbered as GNU Radio's are; 'ook' or '4pam'; a list of points; or a Constellation Object.
  Samples/Symbol: 1 to 1,000, and not necessarily whole.
  Payload Symbols: the most that follow the preamble. A frame may end sooner, and its `length` says where.
  Differential: the preamble and the payload are steps of the phase.
  Rotation: 90 for pi/2-BPSK, or 45 for pi/4-QPSK.
  Symbols Before: data symbols before the preamble, which is then a midamble.
  Probes: known symbols after the preamble, each as (offset, symbols) or (offset, symbols, period).
  Length Function: takes a payload's symbols, and returns how many its header gives, or None. A Python Module block can hold it.
  Check Function: takes them too, and returns whether they pass a CRC. If not, other candidates are tried.
  Model: an ONNX likelihood of the equalised samples, ours or your own. Empty learns from each frame.
  Costs: without a model. The first choice repairs impulses and clipping, and learns a likelihood where that proves better than a Gaussian.
  Trellis Memory: the taps that the search covers, or 0 for the default (3 for QPSK). Decision feedback cancels the rest.
  Largest Carrier Offset: as a share of the symbol rate. None is 0.125 with up to 64 known symbols, and 0.02 with more.
  False Frames/Symbol: the most frames that noise may give in one symbol's time.
  Equalised Output: the payload's samples as a model sees them, for a CRC or Reed-Solomon Labels block.
  Labels/s: the most preambles a second that go to `labels`, or 0 for all.

  Message `frames`: each payload as a PDU, with its measurements.
  Message `labels`: each preamble's equalised samples and classes, for a Sidecar block.
  Message `model`: a file's name, or its bytes as a PDU. It takes over between frames, and one that does not fit is refused.
  Message `status`: a dict for each swap, with `ok`, and `symbol` or `error`.

file_format: 1
