# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_gfsk_burst_demod
label: GFSK Burst Demod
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
- id: sync_word
  label: Sync Word
  dtype: raw
  default: "'0x2DD4'"
- id: max_bits
  label: Max Bits
  dtype: int
  default: '512'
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
- {domain: message, id: out}

asserts:
- ${ 1 <= samples_per_symbol <= 1024 if input == 'iq' else 2 <= samples_per_symbol <= 8192 }
- ${ 0.15 <= bt <= 1000 }
- ${ 0.1 <= abs(mod_index) <= 8 }
- ${ 0 <= max_carrier_offset <= 2 }
- ${ 1 <= max_bits <= 1048576 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.gfsk_burst_demod(
        ${samples_per_symbol}, ${sync_word}, ${max_bits}, bt=${bt}, mod_index=${mod_index},
        max_carrier_offset=${max_carrier_offset}, model=${model} or None${
        ', audio_carrier=%s' % audio_carrier if input == 'tones' else ', fm_audio=True' if input == 'fm_audio' else ''})

documentation: |-
  Demodulates bursts of GFSK, FSK or MSK as Coherent GFSK Demod does, and gives what follows each sync word.

  Input: complex samples, or a receiver's audio, at any level. Two tones are AFSK, or FSK from an SSB receiver. An FM discriminator's output may have any offset and filtering.
  Output: a float PDU for each burst: ln P(1)/P(0) from the first symbol after the sync word. Its metadata has sample (that symbol's position in the input), carrier (in symbol rates), mod_index, bt, snr_db (Es/N0), phase_walk, clock_ppm and sync_errors.

  Audio Carrier: the frequency half way between the tones, divided by the symbol rate.
  Samples/Symbol: need not be whole. The transmitter's clock may be 1 % off, or 4 % in audio.
  Sync Word: 8 to 256 bits in the order sent, in quotes as '0x2DD4' or '0010110111010100', or as a list. With fewer than 16, add the end of the preamble.
  Max Bits: the longest PDU. One ends sooner, at a whole number of bytes, if the signal does.
  BT: the Gaussian filter's bandwidth times the symbol time. Use 1000 for plain FSK or MSK. It is measured from there on.
  Modulation Index: twice the deviation over the symbol rate, to within 20 %. For GFSK Mod it is sensitivity * samples/symbol / pi. If it is negative, 1 is the lower frequency.
  Max Carrier Offset: the search range either way, in symbol rates. A wider one takes more time while there is no signal.
  Model: optional. A file from `deeptrellis train gfsk`, which replaces BT and Modulation Index with one transmitter's own waveform.

file_format: 1
