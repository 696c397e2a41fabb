# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_bcjrnet
label: BCJRNet Detector
category: '[Deep Trellis]/Equalisers'
flags: [python]

parameters:
- id: type
  label: Sample Type
  dtype: enum
  default: float
  options: [float, complex]
  option_labels: [Real, Complex]
  option_attributes:
    is_complex: ['False', 'True']
  hide: part
- id: model
  label: Model
  dtype: file_open
  default: viterbinet-demo
- id: trellis
  label: Trellis
  dtype: raw
  default: deeptrellis.Trellis.isi([-1, 1], 4)
- id: samples_per_symbol
  label: Samples/Symbol
  dtype: int
  default: '1'
  hide: ${ 'part' if samples_per_symbol == 1 else 'none' }
- id: output
  label: Model Gives
  dtype: enum
  default: auto
  options: [auto, probabilities, log-probabilities, logits, costs]
  option_labels: [Find out, Probabilities, Log-probabilities, Logits, Costs]
  category: Model
  hide: part
- id: window
  label: Window (symbols)
  dtype: raw
  default: None
  category: Model
  hide: part
- id: lookahead
  label: Lookahead (symbols)
  dtype: raw
  default: None
  category: Model
  hide: part
- id: label_prior
  label: Label Prior
  dtype: raw
  default: None
  category: Model
  hide: part
- id: tabulate
  label: Tabulate
  dtype: bool
  default: 'True'
  category: Model
  hide: part
- id: frame_length
  label: Swap Every (symbols)
  dtype: int
  default: '1'
  category: Model
  hide: part

inputs:
- domain: stream
  dtype: ${ type }
- domain: message
  id: model
  optional: true

outputs:
- domain: stream
  dtype: float
- domain: message
  id: status
  optional: true

asserts:
- ${ len(model) > 0 }
- ${ samples_per_symbol >= 1 }
- ${ frame_length >= 1 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.bcjrnet(
        ${model},
        ${trellis},
        is_complex=${type.is_complex},
        samples_per_symbol=${samples_per_symbol},
        output='${output}',
        window=${window},
        lookahead=${lookahead},
        label_prior=${label_prior},
        tabulate=${tabulate},
        frame_length=${frame_length})
  callbacks:
  - set_model(${model})

documentation: |-
  A learned likelihood in front of a BCJR search on an endless stream.

  Input: samples, synchronised to the symbols.
  Output: a soft value ln P(1)/P(0) for each bit of each symbol, the top bit first, as gr-fec's decoders take.

  Model: an ONNX file from `deeptrellis train likelihood`, your own network (of single symbols, of a sliding window, or a sequence model), or a shipped model's name.
  Trellis: a Trellis, a trellis.fsm or an FSM file's name. The model must have a class for each of its outputs.
  Samples/Symbol: how many the stream has for each symbol. A complex sample is two features, I and Q.
  Model Gives: what your own model's outputs are.
  Window: the symbols that your own model sees at once, if it takes a sliding window. A sequence model needs None.
  Lookahead: how many of them follow the symbol that is scored, or None for a centred window.
  Label Prior: how common each class was when your own model was trained, or None for equally so.
  Tabulate: interpolate a model of one or two features from a table, which is many times faster.
  Swap Every: a new model takes over at the next multiple of this many symbols.

  Message `model`: a file's name, or its bytes as a PDU. No sample is lost, and a model that does not fit is refused.
  Message `status`: a dict for each swap, with `ok`, and `symbol` or `error`.

file_format: 1
