version: 1
kind: ble
title: Bluetooth LE under tones, 3 dB above sensitivity
seed: 1
x: {setting: tone_db, label: Each tone over the packet (dB), values: [0, 10, 20]}
settings: {receiver: model, packets: 10}
curves:
  - {label: Default, panel: LE Coded S=8, phy: S8, snr_db: -1.5}
  - {label: Without, panel: LE Coded S=8, phy: S8, snr_db: -1.5, without: [tones]}
  - {label: Default with three tones, panel: LE Coded S=8, phy: S8, snr_db: -1.5, tones: 3}
  - {label: Default, panel: LE Coded S=2, phy: S2, snr_db: 2.9}
  - {label: Without, panel: LE Coded S=2, phy: S2, snr_db: 2.9, without: [tones]}
  - {label: Default with three tones, panel: LE Coded S=2, phy: S2, snr_db: 2.9, tones: 3}
  - {label: Default, panel: LE 1M, phy: 1M, snr_db: 8.2}
  - {label: Without, panel: LE 1M, phy: 1M, snr_db: 8.2, without: [tones]}
  - {label: Default with three tones, panel: LE 1M, phy: 1M, snr_db: 8.2, tones: 3}
  - {label: Default, panel: LE 2M, phy: 2M, snr_db: 11.2}
  - {label: Without, panel: LE 2M, phy: 2M, snr_db: 11.2, without: [tones]}
  - {label: Default with three tones, panel: LE 2M, phy: 2M, snr_db: 11.2, tones: 3}
stop: {errors: 200, max_batches: 24, round: 4}
quick:
  settings: {packets: 2}
  stop: {errors: 1, max_batches: 1, round: 1}
plot: [per]
