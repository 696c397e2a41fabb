version: 1
kind: viterbinet
title: ViterbiNet Fig. 7, the Poisson channel
seed: 1
x: {setting: snr_db, label: SNR (dB), values: [10, 20, 28, 34]}
settings: {channel: poisson, pilots: 5000, symbols: 50000}
curves:
  - {panel: Exact CSI, label: 'Known channel, Algorithm 1', detector: model, traceback: false}
  - {panel: Exact CSI, label: Known channel, detector: model}
  - {panel: Exact CSI, label: 'Paper''s recipe, Algorithm 1', detector: viterbinet-paper, traceback: false}
  - {panel: Exact CSI, label: viterbinet, detector: viterbinet, x: [28]}
  - {panel: Exact CSI, label: auto, detector: auto}
  - {panel: Uncertain CSI, label: 'Model, Algorithm 1', detector: model, traceback: false, csi_variance: 0.08}
  - {panel: Uncertain CSI, label: Model, detector: model, csi_variance: 0.08}
  # The paper's text adds the error to the taps. Its code multiplies them by one plus the error.
  - panel: Uncertain CSI
    label: Paper's recipe, Algorithm 1, relative error
    detector: viterbinet-paper
    traceback: false
    csi_variance: 0.08
    csi_error: relative
    x: [28]
  - {panel: Uncertain CSI, label: 'auto, relative error', detector: auto, csi_variance: 0.08, csi_error: relative}
  - {panel: Uncertain CSI, label: auto, detector: auto, csi_variance: 0.08}
# One batch for each of the 20 channels.
stop: {round: 20, max_batches: 20}
quick:
  x: [16, 28]
  settings: {decays: [0.2, 1.0], symbols: 20000}
  stop: {round: 2, max_batches: 2}
reference:
  - {panel: Exact CSI, label: 'Paper: Viterbi', points: [[28, 5.1e-3]]}
  - {panel: Exact CSI, label: 'Paper: ViterbiNet', points: [[28, 6.6e-3]]}
  - {panel: Exact CSI, label: 'Paper: SBRNN', points: [[28, 8.3e-3]]}
