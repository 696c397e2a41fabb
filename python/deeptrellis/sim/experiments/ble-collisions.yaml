version: 1
kind: ble
title: The weaker of two Bluetooth LE packets, at 20 dB SNR
seed: 1
x: {setting: collision_db, label: The other packet over this one (dB), values: [6, 12, 20]}
settings: {receiver: model, packets: 25, snr_db: 20}
curves:
  - {label: Default under 1M, panel: LE Coded S=8, phy: S8}
  - {label: Without under 1M, panel: LE Coded S=8, phy: S8, without: [collisions]}
  - {label: Default under 2M, panel: LE Coded S=8, phy: S8, collision_phy: 2M}
  - {label: Default under S2, panel: LE Coded S=8, phy: S8, collision_phy: S2}
  - {label: Default under 1M, panel: LE Coded S=2, phy: S2}
  - {label: Without under 1M, panel: LE Coded S=2, phy: S2, without: [collisions]}
  - {label: Default under 2M, panel: LE Coded S=2, phy: S2, collision_phy: 2M}
  - {label: Default under S2, panel: LE Coded S=2, phy: S2, collision_phy: S2}
  - {label: Default under 1M, panel: LE 1M, phy: 1M}
  - {label: Without under 1M, panel: LE 1M, phy: 1M, without: [collisions]}
  - {label: Default under 2M, panel: LE 1M, phy: 1M, collision_phy: 2M}
  - {label: Default under S2, panel: LE 1M, phy: 1M, collision_phy: S2}
  - {label: Default under 1M, panel: LE 2M, phy: 2M}
  - {label: Without under 1M, panel: LE 2M, phy: 2M, without: [collisions]}
  - {label: Default under 2M, panel: LE 2M, phy: 2M, collision_phy: 2M}
  - {label: Default under S2, panel: LE 2M, phy: 2M, collision_phy: S2}
stop: {errors: 200, max_batches: 8, round: 4}
quick:
  settings: {packets: 2}
  stop: {errors: 1, max_batches: 1, round: 1}
plot: [per]
