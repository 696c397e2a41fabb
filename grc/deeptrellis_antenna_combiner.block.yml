# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_antenna_combiner
label: Antenna Combiner
category: '[Deep Trellis]/Demodulators'
flags: [python]

parameters:
- id: samp_rate
  label: Sample Rate (Hz)
  dtype: real
  default: samp_rate
- id: bandwidth
  label: Signal Bandwidth (Hz)
  dtype: real
  default: samp_rate / 4

inputs:
- {domain: stream, dtype: complex, multiplicity: 2}

outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ 0 < 1.5 * bandwidth <= samp_rate <= 1024 * bandwidth }

templates:
  imports: from gnuradio import deeptrellis
  make: deeptrellis.antenna_combiner(${samp_rate}, ${bandwidth})

documentation: |-
  Makes one stream of two antennas', to stand before Coherent GFSK Demod, Frame Detector or any other demodulator. It gains 3 dB in noise, follows fades, and cancels an interferer that is wider than the signal. The antennas need no calibration, and may differ in gain and noise.

  Inputs: the two receivers of one radio, which share a clock and an oscillator. The signal must be at the centre, with no DC offset beside it. Of two narrow signals, the block follows the stronger.
  Output: complex samples, with the numbers of the input's. It lags by up to 1,500 symbols.
  Tags: those of the first input pass.

  Signal Bandwidth: the symbol rate, or for FSK twice the deviation plus half the symbol rate. Interferers are cancelled best at 4 samples or more for each hertz of it.

file_format: 1
