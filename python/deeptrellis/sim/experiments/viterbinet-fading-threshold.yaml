version: 1
kind: block_fading
title: "Algorithm 2's error threshold (ViterbiNet, Fig. 14)"
seed: 14
x: {setting: threshold, label: Error threshold, values: [0.002, 0.005, 0.02, 0.06, 0.1]}
settings: {channel: gaussian, detector: online}
curves:
  - {label: "Learning rate 0.002", panel: 8 dB, snr_db: 8, learning_rate: 0.002}
  - {label: "Learning rate 0.02", panel: 8 dB, snr_db: 8, learning_rate: 0.02}
  - {label: "Viterbi, full CSI", panel: 8 dB, snr_db: 8, detector: full-csi}
  - {label: "Learning rate 0.002", panel: 12 dB, snr_db: 12, learning_rate: 0.002}
  - {label: "Learning rate 0.02", panel: 12 dB, snr_db: 12, learning_rate: 0.02}
  - {label: "Viterbi, full CSI", panel: 12 dB, snr_db: 12, detector: full-csi}
stop: {errors: 1, min_batches: 1, max_batches: 1, round: 1}
plot: [ber, ser]
quick: {x: [0.002, 0.02], settings: {blocks: 12}}
