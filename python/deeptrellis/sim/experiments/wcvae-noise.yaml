version: 1
kind: tailbiting
title: Frames of pure noise that pass the CRC, (87,29,13)
seed: 9
x: {setting: snr_db, label: "Assumed SNR, 1/σ² (dB)", values: [0]}
settings: {noise_only: true}
curves:
  - {label: CVA, method: cva}
  - {label: Wrap-around, method: wava}
  - {label: Maximum likelihood, method: ml}
  - {label: List CVA of 8, method: lcva}
  - {label: Gated ensemble as in the paper, method: wcvae, paper: true}
  - {label: Gated ensemble, method: wcvae}
  - {label: List of 8, method: list}
  - {label: List of 8 with 3 masks, method: list, masks: 3}
  - {label: List of 8 with 100 masks, method: list, masks: 100, frames: 1000}
  - {label: List of 32, method: list, list_size: 32}
  - {label: List of 256, method: list, list_size: 256, frames: 1000}
stop: {errors: 1, min_batches: 20, max_batches: 20}
quick:
  settings: {frames: 500}
plot: [false_accepts]
