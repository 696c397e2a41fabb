# Fig. 7 of Raviv, Schwartz and Be'ery (2021).
version: 1
kind: tailbiting
title: Gated ensembles of four sizes, (87,29,13)
seed: 7
x: {setting: snr_db, label: "SNR, 1/σ² (dB)", values: [-2, -1, 0, 1]}
settings: {method: wcvae, paper: true}
curves:
  - {label: 4 experts, experts: 4}
  - {label: 8 experts, experts: 8}
  - {label: 16 experts, experts: 16}
  - {label: 32 experts, experts: 32}
  - {label: 8 untrained, model: untrained}
  - {label: 32 untrained, model: untrained, experts: 32}
stop: {errors: 500, max_batches: 80}
quick:
  x: [-1, 0]
  settings: {frames: 1000}
plot: [fer, runs]
