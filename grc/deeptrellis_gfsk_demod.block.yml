# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_gfsk_demod
label: Coherent GFSK Demod
category: '[Deep Trellis]/Demodulators'
flags: [python]

parameters:
- id: input
  label: Input
  dtype: enum
  default: iq
  options: [iq, tones, fm_audio]
  option_labels: [Complex IQ, 'Audio: two tones', 'Audio: FM discriminator']
  option_attributes:
    dtype: [complex, float, float]
- id: audio_carrier
  label: Audio Carrier
  dtype: real
  default: 1700 / 1200
  hide: ${ 'none' if input == 'tones' else 'all' }
- id: samples_per_symbol
  label: Samples/Symbol
  dtype: real
  default: '4'
- id: bt
  label: BT
  dtype: real
  default: '0.5'
  hide: ${ 'all' if model else 'none' }
- id: mod_index
  label: Modulation Index
  dtype: real
  default: '0.5'
  hide: ${ 'all' if model else 'none' }
- id: max_carrier_offset
  label: Max Carrier Offset
  dtype: real
  default: '0.25'
- id: model
  label: Model
  dtype: file_open
  default: ''
  hide: ${ 'none' if model else 'part' }

inputs:
- {domain: stream, dtype: '${ input.dtype }'}

outputs:
- {domain: stream, dtype: float}

asserts:
- ${ 1 <= samples_per_symbol <= 1024 if input == 'iq' else 2 <= samples_per_symbol <= 8192 }
- ${ 0.15 <= bt <= 1000 }
- ${ 0.1 <= abs(mod_index) <= 8 }
- ${ 0 <= max_carrier_offset <= 2 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.gfsk_demod(
        ${samples_per_symbol}, bt=${bt}, mod_index=${mod_index},
        max_carrier_offset=${max_carrier_offset}, model=${model} or None${
        ', audio_carrier=%s' % audio_carrier if input == 'tones' else ', fm_audio=True' if input == 'fm_audio' else ''})

documentation: |-
  Demodulates GFSK, FSK and MSK, with its own timing and carrier recovery. It measures how stable the transmitter's phase is, and moves between coherent and noncoherent detection. It needs no preamble, filter or AGC.

  Input: complex samples, or a receiver's audio, at any level. Two tones are AFSK, or FSK from an SSB receiver. An FM discriminator's output may have any offset and filtering.
  Output: one soft value for each symbol, ln P(1)/P(0), where 1 is the higher frequency. Follow it with Binary Slicer for bits. Without a lock the values are within 0.25. Output lags by up to 1,700 symbols.
  Tags: those of the input pass. lock, lock_update and unlock are added, each a dict with sample (the position in the input), carrier (in symbol rates), mod_index, bt, snr_db (Es/N0), phase_walk and clock_ppm.

  Audio Carrier: the frequency half way between the tones, divided by the symbol rate.
  Samples/Symbol: need not be whole. The transmitter's clock may be 1 % off, or 4 % in audio.
  BT: the Gaussian filter's bandwidth times the symbol time. Use 1000 for plain FSK or MSK. It is measured from there on.
  Modulation Index: twice the deviation over the symbol rate, to within 20 %. For GFSK Mod it is sensitivity * samples/symbol / pi. If it is negative, 1 is the lower frequency.
  Max Carrier Offset: the search range either way, in symbol rates. A wider one takes more time while there is no signal.
  Model: optional. A file from `deeptrellis train gfsk`, which replaces BT and Modulation Index with one transmitter's own waveform.

file_format: 1
