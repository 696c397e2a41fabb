# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_pam_interferer
label: 4-PAM Interferer
category: '[Deep Trellis]/Channel Models'
flags: [python]

parameters:
- id: type
  label: Sample Type
  dtype: enum
  default: complex
  options: [float, complex]
  option_labels: [Real, Complex]
  option_attributes:
    is_complex: ['False', 'True']
  hide: part
- id: power
  label: Power
  dtype: real
  default: '1'
- id: phase
  label: Phase (rad)
  dtype: real
  default: '0'
  hide: ${ 'none' if type == 'complex' else 'all' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- domain: stream
  dtype: ${ type }

outputs:
- domain: stream
  dtype: ${ type }

asserts:
- ${ power >= 0 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.pam_interferer(
        ${power},
        phase=${ phase if type == 'complex' else 0 },
        is_complex=${type.is_complex},
        seed=${seed})
  callbacks:
  - set_power(${power})

documentation: |-
  Adds a random 4-PAM symbol to each sample, as a co-channel transmitter would.

  Input: samples. Output: the same with the interferer.

  Power: the interferer's mean power, linear. 1 is 0 dB against a signal of unit power.
  Phase: the axis that its symbols lie on, in radians.
  Seed: the same seed gives the same output.

file_format: 1
