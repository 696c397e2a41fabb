version: 1
kind: gfsk
title: GFSK, BT 0.5, modulation index 0.5, carrier 2 % of the symbol rate off
seed: 1
x: {setting: ebn0_db, label: Eb/N0 (dB), values: [10, 11, 12, 13, 14]}
curves:
  - {label: This demodulator, x: [5, 6, 7, 7.5, 8]}
  - {label: 'Stock, cutoff 0.5', receiver: stock, cutoff: 0.5, gain_mu: 0.05}
  - {label: 'Stock, cutoff 0.55', receiver: stock, cutoff: 0.55, gain_mu: 0.05}
  - {label: 'Stock, cutoff 0.6', receiver: stock, cutoff: 0.6, gain_mu: 0.05}
  - {label: 'Stock, cutoff 0.7', receiver: stock, cutoff: 0.7, gain_mu: 0.05}
  - {label: 'Stock, cutoff 0.6, default timing loop', receiver: stock, cutoff: 0.6}
stop: {errors: 300, max_batches: 8, round: 2}
quick:
  settings: {frames: 10}
  stop: {errors: 1, max_batches: 1, round: 1}
