version: 1
kind: ble
title: Bluetooth LE through echoes, 10 and 25 dB above sensitivity
seed: 1
x: {setting: delay_spread_us, label: Delay spread (µs), values: [0.4, 1]}
settings: {receiver: model, packets: 50}
curves:
  - {label: Default at +10 dB, panel: LE Coded S=8, phy: S8, snr_db: 5.5}
  - {label: Without at +10 dB, panel: LE Coded S=8, phy: S8, snr_db: 5.5, without: [echoes]}
  - {label: Default at +25 dB, panel: LE Coded S=8, phy: S8, snr_db: 20.5}
  - {label: Without at +25 dB, panel: LE Coded S=8, phy: S8, snr_db: 20.5, without: [echoes]}
  - {label: Default at +10 dB, panel: LE Coded S=2, phy: S2, snr_db: 9.9}
  - {label: Without at +10 dB, panel: LE Coded S=2, phy: S2, snr_db: 9.9, without: [echoes]}
  - {label: Default at +25 dB, panel: LE Coded S=2, phy: S2, snr_db: 24.9}
  - {label: Without at +25 dB, panel: LE Coded S=2, phy: S2, snr_db: 24.9, without: [echoes]}
  - {label: Default at +10 dB, panel: LE 1M, phy: 1M, snr_db: 15.2}
  - {label: Without at +10 dB, panel: LE 1M, phy: 1M, snr_db: 15.2, without: [echoes]}
  - {label: Default at +25 dB, panel: LE 1M, phy: 1M, snr_db: 30.2}
  - {label: Without at +25 dB, panel: LE 1M, phy: 1M, snr_db: 30.2, without: [echoes]}
  - {label: Default at +10 dB, panel: LE 2M, phy: 2M, snr_db: 18.2}
  - {label: Without at +10 dB, panel: LE 2M, phy: 2M, snr_db: 18.2, without: [echoes]}
  - {label: Default at +25 dB, panel: LE 2M, phy: 2M, snr_db: 33.2}
  - {label: Without at +25 dB, panel: LE 2M, phy: 2M, snr_db: 33.2, without: [echoes]}
stop: {errors: 200, max_batches: 8, round: 4}
quick:
  settings: {packets: 2}
  stop: {errors: 1, max_batches: 1, round: 1}
plot: [per]
