# SPDX-License-Identifier: GPL-3.0-or-later
id: deeptrellis_sidecar_client
label: Sidecar
category: '[Deep Trellis]/Retraining'
flags: [python]

parameters:
- id: model
  label: Starting Model
  dtype: file_open
  default: viterbinet-demo
- id: mode
  label: Sidecar
  dtype: enum
  default: own
  options: [own, connect]
  option_labels: [Start its own, Connect to one]
- id: endpoint
  label: Endpoint
  dtype: string
  default: default
  hide: ${ 'none' if mode == 'connect' else 'all' }
- id: keys
  label: Keys Folder
  dtype: dir_select
  default: ''
  hide: ${ 'part' if mode == 'connect' else 'all' }
- id: store
  label: Model Folder
  dtype: dir_select
  default: ''
  hide: ${ 'part' if mode == 'own' else 'all' }
- id: stream
  label: Stream
  dtype: string
  default: receiver
- id: interval
  label: Model Interval (s)
  dtype: real
  default: '0.1'
  hide: part
- id: print_every
  label: Print Every (s)
  dtype: real
  default: '5'
  hide: part
- id: method
  label: Method
  dtype: enum
  default: auto
  options: [auto, mixture, network]
  option_labels: [Suit the model, Fit a mixture, Train the network on]
  category: Training
  hide: part
- id: learning_rate
  label: Learning Rate
  dtype: real
  default: '0.002'
  category: Training
  hide: ${ 'part' if method == 'network' else 'all' }
- id: epochs
  label: Epochs
  dtype: int
  default: '10'
  category: Training
  hide: ${ 'part' if method == 'network' else 'all' }
- id: window
  label: Window (symbols)
  dtype: int
  default: '0'
  category: Training
  hide: part

inputs:
- domain: message
  id: labels

outputs:
- domain: message
  id: model
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ len(model) > 0 }
- ${ 0 < len(stream) <= 64 }
- ${ mode == 'own' or endpoint == 'default' or endpoint.startswith(('ipc://', 'tcp://')) }
- ${ 0 <= interval <= 3600 }
- ${ print_every >= 0 }
- ${ learning_rate > 0 and epochs >= 1 }
- ${ window >= 0 }

templates:
  imports: from gnuradio import deeptrellis
  make: |-
    deeptrellis.sidecar_client(
        ${model},
    % if mode == 'own':
        'own',
        store=${store},
    % else:
        ${endpoint},
        keys=${keys},
    % endif
        stream=${stream},
    % if method == 'network':
        options=dict(method='network', window=${window}, learning_rate=${learning_rate}, epochs=${epochs}),
    % elif method != 'auto' or str(window) != '0':
        options=dict(method='${method}', window=${window}),
    % endif
        interval=${interval},
        print_every=${print_every})

documentation: |-
  Has a model retrained in another process while the receiver runs. It never waits: with the sidecar absent, slow or restarted, the last good model stays.

  Message `labels`: PDUs from a Reed-Solomon, CRC or Pilot Labels block, or from a Frame Detector.
  Message `model`: each new model, for an ONNX Likelihood block. It did no worse than the last on held-out data.
  Message `status`: a dict of connected, version, loss, labels_used, labels_dropped and more, when it changes.

  Starting Model: the same as the receiver's. A file from `deeptrellis train`, a shipped model's name, or your own likelihood network, which needs PyTorch to retrain.
  Sidecar: a private one, which stops with the flowgraph, or one that `deeptrellis sidecar` runs.
  Endpoint: default, ipc://PATH or tcp://HOST:PORT.
  Keys Folder: from `deeptrellis sidecar keys`. Any address but loopback needs it.
  Model Folder: where a private sidecar keeps its versions, and resumes from. Empty keeps nothing.
  Stream: this receiver's name in the sidecar. Each needs its own.
  Model Interval: the least mean time between models, since each costs the receiver a few milliseconds.
  Print Every: the time between status lines in the terminal, or 0 for none.

  The Training tab is for likelihood models.
  Method: a mixture is fitted afresh in milliseconds, and follows a channel best. Training the network on is ViterbiNet's Algorithm 2, with a Learning Rate and Epochs for each round.
  Window: how many of the newest symbols to learn from, or 0 for 125 for each class.

file_format: 1
