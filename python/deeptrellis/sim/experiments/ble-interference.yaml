version: 1
kind: ble
title: Bluetooth LE under a co-channel GFSK interferer, at 22 dB SNR
seed: 1
x: {setting: carrier_to_interference_db, label: C/I (dB), values: [-20, -12, -8, -6, -4, -2, 0, 2]}
settings: {snr_db: 22, packets: 25}
curves:
  - {label: 'Model costs', panel: LE Coded S=8, phy: S8, receiver: model}
  - {label: 'Model, then learned costs', panel: LE Coded S=8, phy: S8, receiver: auto}
  - {label: 'Model costs', panel: LE Coded S=2, phy: S2, receiver: model}
  - {label: 'Model, then learned costs', panel: LE Coded S=2, phy: S2, receiver: auto}
  - {label: 'Model costs', panel: LE 1M, phy: 1M, receiver: model, x: [0, 2, 4, 6, 8]}
  - {label: 'Model, then learned costs', panel: LE 1M, phy: 1M, receiver: auto, x: [0, 2, 4, 6, 8]}
stop: {errors: 50, max_batches: 6, round: 2}
quick:
  settings: {packets: 4}
  stop: {errors: 1, max_batches: 1, round: 1}
plot: [per]
