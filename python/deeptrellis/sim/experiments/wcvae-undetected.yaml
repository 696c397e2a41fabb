version: 1
kind: tailbiting
title: What each tail-biting decoder gains, and what it lets through, (87,29,13)
seed: 8
x: {setting: snr_db, label: "SNR, 1/σ² (dB)", values: [-2, -1, 0]}
curves:
  - {label: CVA, method: cva}
  - {label: Wrap-around, method: wava}
  - {label: Maximum likelihood, method: ml}
  - {label: List CVA of 8, method: lcva}
  - {label: Gated ensemble as in the paper, method: wcvae, paper: true}
  - {label: Gated ensemble, method: wcvae}
  - {label: List of 8, method: list}
  - {label: List of 32, method: list, list_size: 32}
  - {label: List of 256, method: list, list_size: 256}
stop: {errors: 1, min_batches: 20, max_batches: 20}
quick:
  x: [-2]
  settings: {frames: 1000}
plot: [fer, undetected]
