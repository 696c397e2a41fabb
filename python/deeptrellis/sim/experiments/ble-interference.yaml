version: 1
kind: ble
title: Bluetooth LE under a co-channel GFSK interferer, at 22 dB SNR
seed: 1
x: {setting: carrier_to_interference_db, label: C/I (dB), values: [-20, -12, -8, -6, -4, -2, 0, 2]}
settings: {snr_db: 22, packets: 25}
curves:
  - {label: Gaussian costs, panel: LE Coded S=8, phy: S8, receiver: model, without: [ring]}
  - {label: With the ring, panel: LE Coded S=8, phy: S8, receiver: model}
  - {label: With the network too, panel: LE Coded S=8, phy: S8, receiver: auto}
  - {label: Gaussian costs, panel: LE Coded S=2, phy: S2, receiver: model, without: [ring]}
  - {label: With the ring, panel: LE Coded S=2, phy: S2, receiver: model}
  - {label: With the network too, panel: LE Coded S=2, phy: S2, receiver: auto}
  - {label: Gaussian costs, panel: LE 1M, phy: 1M, receiver: model, without: [ring], x: [-12, -6, -2, 0, 2, 4, 6]}
  - {label: With the ring, panel: LE 1M, phy: 1M, receiver: model, x: [-12, -6, -2, 0, 2, 4, 6]}
  - {label: With the network too, panel: LE 1M, phy: 1M, receiver: auto, x: [-12, -6, -2, 0, 2, 4, 6]}
stop: {errors: 50, max_batches: 6, round: 2}
quick:
  settings: {packets: 4}
  stop: {errors: 1, max_batches: 1, round: 1}
plot: [per]
