version: 1
kind: block_fading
title: "Block fading, Poisson counts (ViterbiNet, Fig. 13)"
seed: 13
x: {setting: snr_db, label: SNR (dB), values: [26, 30, 32, 34, 38]}
settings: {channel: poisson}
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
quick: {x: [38], settings: {blocks: 20}}
