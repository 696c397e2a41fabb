# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_trellis
label: Trellis
category: '[Deep Trellis]/Trellis Searches'
flags: [show_id, python]

parameters:
- id: kind
  label: Kind
  dtype: enum
  default: code
  options: [code, isi, gfsk, file, tables]
  option_labels: [Convolutional code, ISI channel, GFSK, FSM file, Tables]
- id: polynomials
  label: Polynomials
  dtype: raw
  default: '[0o133, 0o171]'
  hide: ${ 'none' if kind == 'code' else 'all' }
- id: feedback
  label: Feedback
  dtype: raw
  default: None
  hide: ${ 'none' if kind == 'code' else 'all' }
- id: constellation
  label: Constellation
  dtype: raw
  default: '[-1, 1]'
  hide: ${ 'none' if kind == 'isi' else 'all' }
- id: mod_index
  label: Modulation Index
  dtype: real
  default: '0.5'
  hide: ${ 'none' if kind == 'gfsk' else 'all' }
- id: bt
  label: BT
  dtype: real
  default: '0.5'
  hide: ${ 'none' if kind == 'gfsk' else 'all' }
- id: samples_per_symbol
  label: Samples/Symbol
  dtype: int
  default: '1'
  hide: ${ 'none' if kind == 'gfsk' else 'all' }
- id: taps
  label: Taps
  dtype: raw
  default: '[1.0]'
  hide: ${ 'none' if kind in ('isi', 'gfsk') else 'all' }
- id: path
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'none' if kind == 'file' else 'all' }
- id: next_state
  label: Next State
  dtype: raw
  default: '[[0, 1], [0, 1]]'
  hide: ${ 'none' if kind == 'tables' else 'all' }
- id: output
  label: Output
  dtype: raw
  default: '[[0, 2], [1, 3]]'
  hide: ${ 'none' if kind == 'tables' else 'all' }
- id: points
  label: Points
  dtype: raw
  default: None
  hide: ${ 'none' if kind == 'tables' else 'all' }

value: ${ deeptrellis.Trellis.convolutional(polynomials, feedback=feedback) if kind == 'code' else deeptrellis.Trellis.isi(constellation, taps) if kind == 'isi' else deeptrellis.Trellis.gfsk(mod_index=mod_index, bt=bt, samples_per_symbol=samples_per_symbol, taps=taps) if kind == 'gfsk' else deeptrellis.Trellis.from_fsm(path) if kind == 'file' else deeptrellis.Trellis(next_state, output, points=points) }

templates:
  imports: from gnuradio import deeptrellis
  var_make: |-
    % if kind == 'code':
    self.${id} = ${id} = deeptrellis.Trellis.convolutional(${polynomials}, feedback=${feedback})
    % elif kind == 'isi':
    self.${id} = ${id} = deeptrellis.Trellis.isi(${constellation}, ${taps})
    % elif kind == 'gfsk':
    self.${id} = ${id} = deeptrellis.Trellis.gfsk(mod_index=${mod_index}, bt=${bt}, samples_per_symbol=${samples_per_symbol}, taps=${taps})
    % elif kind == 'file':
    self.${id} = ${id} = deeptrellis.Trellis.from_fsm(${path})
    % else:
    self.${id} = ${id} = deeptrellis.Trellis(${next_state}, ${output}, points=${points})
    % endif

documentation: |-
  A trellis, for the searches and cost blocks to name by its id. Stock blocks take id.to_fsm(), and id.points holds each output symbol without noise.

  Polynomials: textbook octal, such as [0o133, 0o171]; the top bit taps the newest input.
  Feedback: a polynomial that makes the code recursive, or None.
  Constellation: the points that inputs are sent as, or a constellation object.
  Taps: the channel, one tap a sample with the newest first; or only their number, if pilots or a network will stand in for them.
  Modulation Index: h, a ratio with a denominator up to 64.
  BT: the Gaussian filter's bandwidth times the symbol period. It has no effect at one sample a symbol.
  File: gr-trellis's text format.
  Next State, Output: tables with a row for each state and a column for each input.
  Points: what each output symbol looks like without noise, or None.

file_format: 1
