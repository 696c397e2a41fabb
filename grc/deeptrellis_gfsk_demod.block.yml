id: deeptrellis_gfsk_demod
label: Coherent GFSK Demod
category: '[Deep Trellis]/Searches'
flags: [python]

parameters:
- id: samples_per_symbol
  label: Samples/Symbol
  dtype: real
  default: '4'
- id: bt
  label: BT
  dtype: real
  default: '0.5'
- id: mod_index
  label: Modulation Index
  dtype: real
  default: '0.5'
- id: max_carrier_offset
  label: Max Carrier Offset
  dtype: real
  default: '0.05'

inputs:
- {domain: stream, dtype: complex}

outputs:
- {domain: stream, dtype: float}

asserts:
- ${ 1 <= samples_per_symbol <= 1024 }
- ${ 0.15 <= bt <= 1000 }
- ${ 0.1 <= mod_index <= 2.5 }
- ${ 0 <= max_carrier_offset <= 0.4 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.gfsk_demod(
        ${samples_per_symbol}, bt=${bt}, mod_index=${mod_index}, max_carrier_offset=${max_carrier_offset})

documentation: |-
  Demodulates GFSK coherently, with its own timing and carrier recovery. It needs no preamble, filter or AGC.

  Input: complex samples at any level.
  Output: one soft value for each symbol, ln P(1)/P(0), where 1 is the higher frequency. Follow it with Binary Slicer for bits. Output lags by up to 1,400 symbols, and carries no tags.

  Samples/Symbol: need not be whole. The transmitter's clock may be 0.1 % off.
  BT: the Gaussian filter's bandwidth times the symbol time. Use 1000 for plain FSK or MSK.
  Modulation Index: twice the deviation over the symbol rate, to within 10 %. For GFSK Mod it is sensitivity * samples/symbol / pi.
  Max Carrier Offset: the search range either way, in symbol rates. A wider one takes more time while there is no signal.

file_format: 1
