version: 1
kind: viterbinet
title: ViterbiNet Fig. 6, ISI with Gaussian noise
seed: 1
x: {setting: snr_db, label: SNR (dB), values: [-6, -2, 2, 6, 8, 10]}
settings: {channel: gaussian, pilots: 5000, symbols: 50000}
curves:
  - {panel: Exact CSI, label: 'Known channel, Algorithm 1', detector: model, traceback: false}
  - {panel: Exact CSI, label: Known channel, detector: model}
  - {panel: Exact CSI, label: 'Paper''s recipe, Algorithm 1', detector: viterbinet-paper, traceback: false}
  - {panel: Exact CSI, label: viterbinet, detector: viterbinet, x: [8]}
  - {panel: Exact CSI, label: auto, detector: auto}
  - {panel: Uncertain CSI, label: 'Model, Algorithm 1', detector: model, traceback: false, csi_variance: 0.1}
  - {panel: Uncertain CSI, label: Model, detector: model, csi_variance: 0.1}
  # The paper's text adds the error to the taps. Its code multiplies them by one plus the error.
  - panel: Uncertain CSI
    label: Paper's recipe, Algorithm 1, relative error
    detector: viterbinet-paper
    traceback: false
    csi_variance: 0.1
    csi_error: relative
    x: [-2, 4, 8]
  - {panel: Uncertain CSI, label: 'auto, relative error', detector: auto, csi_variance: 0.1, csi_error: relative}
  - {panel: Uncertain CSI, label: auto, detector: auto, csi_variance: 0.1}
# One batch for each of the 20 channels.
stop: {round: 20, max_batches: 20}
quick:
  x: [2, 8]
  settings: {decays: [0.2, 1.0], symbols: 20000}
  stop: {round: 2, max_batches: 2}
reference:
  - {panel: Exact CSI, label: 'Paper: Viterbi and ViterbiNet', points: [[8, 4.7e-3]]}
  - {panel: Exact CSI, label: 'Paper: SBRNN', points: [[8, 8.5e-3]]}
