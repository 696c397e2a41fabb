version: 1
kind: block_fading
title: "Block fading, Gaussian noise (ViterbiNet, Fig. 12)"
seed: 12
x: {setting: snr_db, label: SNR (dB), values: [6, 8, 9, 10, 11, 11.5, 12]}
settings: {channel: gaussian}
curves:
  - {label: "Viterbi, full CSI", detector: full-csi}
  - {label: "Viterbi, stale CSI", detector: stale-csi}
  - {label: "ViterbiNet, initial training", detector: initial}
  - {label: "ViterbiNet, composite training", detector: composite}
  - {label: "ViterbiNet, online (Algorithm 2)", detector: online}
  - {label: "Sidecar", detector: sidecar, recipe: viterbinet}
  - {label: "Sidecar, failed words too", detector: sidecar, recipe: viterbinet, use_failed: true}
stop: {errors: 1, min_batches: 1, max_batches: 1, round: 1}
plot: [ber, ser]
quick: {x: [12], settings: {blocks: 20}}
