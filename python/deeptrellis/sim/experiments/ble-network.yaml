version: 1
kind: ble_network
title: Bluetooth LE under a co-channel interferer, with and without the network
seed: 1
x: {setting: carrier_to_interference_db, label: C/I (dB), values: [-6]}
curves:
  - {label: Formulas alone, panel: 'LE 1M at 22 dB, GFSK', phy: 1M, snr_db: 22, interferer: gfsk, receiver: formula, x: [-12, -6, -3, 0, 3]}
  - {label: Shipped network, panel: 'LE 1M at 22 dB, GFSK', phy: 1M, snr_db: 22, interferer: gfsk, receiver: network, x: [-12, -6, -3, 0, 3]}
  - {label: Retrained on QPSK, panel: 'LE 1M at 22 dB, GFSK', phy: 1M, snr_db: 22, interferer: gfsk, receiver: retrained, x: [-12, -6, -3, 0, 3]}
  - {label: Formulas alone, panel: 'LE 1M at 14 dB, GFSK', phy: 1M, snr_db: 14, interferer: gfsk, receiver: formula, x: [-6, 3]}
  - {label: Shipped network, panel: 'LE 1M at 14 dB, GFSK', phy: 1M, snr_db: 14, interferer: gfsk, receiver: network, x: [-6, 3]}
  - {label: Retrained on QPSK, panel: 'LE 1M at 14 dB, GFSK', phy: 1M, snr_db: 14, interferer: gfsk, receiver: retrained, x: [-6, 3]}
  - {label: Formulas alone, panel: 'LE 2M at 25 dB, GFSK', phy: 2M, snr_db: 25, interferer: gfsk, receiver: formula, x: [-6]}
  - {label: Shipped network, panel: 'LE 2M at 25 dB, GFSK', phy: 2M, snr_db: 25, interferer: gfsk, receiver: network, x: [-6]}
  - {label: Retrained on QPSK, panel: 'LE 2M at 25 dB, GFSK', phy: 2M, snr_db: 25, interferer: gfsk, receiver: retrained, x: [-6]}
  - {label: Formulas alone, panel: 'LE 1M at 22 dB, 802.15.4', phy: 1M, snr_db: 22, interferer: 802.15.4, receiver: formula, x: [-6, -2]}
  - {label: Shipped network, panel: 'LE 1M at 22 dB, 802.15.4', phy: 1M, snr_db: 22, interferer: 802.15.4, receiver: network, x: [-6, -2]}
  - {label: Retrained on QPSK, panel: 'LE 1M at 22 dB, 802.15.4', phy: 1M, snr_db: 22, interferer: 802.15.4, receiver: retrained, x: [-6, -2]}
  - {label: Formulas alone, panel: 'S=2 at 8 dB, GFSK', phy: S2, snr_db: 8, interferer: gfsk, receiver: formula, x: [-2]}
  - {label: Shipped network, panel: 'S=2 at 8 dB, GFSK', phy: S2, snr_db: 8, interferer: gfsk, receiver: network, x: [-2]}
  - {label: Retrained on QPSK, panel: 'S=2 at 8 dB, GFSK', phy: S2, snr_db: 8, interferer: gfsk, receiver: retrained, x: [-2]}
  - {label: Formulas alone, panel: 'S=8 at 2 dB, GFSK', phy: S8, snr_db: 2, interferer: gfsk, receiver: formula, x: [-5]}
  - {label: Shipped network, panel: 'S=8 at 2 dB, GFSK', phy: S8, snr_db: 2, interferer: gfsk, receiver: network, x: [-5]}
  - {label: Retrained on QPSK, panel: 'S=8 at 2 dB, GFSK', phy: S8, snr_db: 2, interferer: gfsk, receiver: retrained, x: [-5]}
  - {label: Formulas alone, panel: 'LE 1M at 22 dB, QPSK', phy: 1M, snr_db: 22, interferer: qpsk, receiver: formula, x: [-6, -3, 0, 3, 6]}
  - {label: Shipped network, panel: 'LE 1M at 22 dB, QPSK', phy: 1M, snr_db: 22, interferer: qpsk, receiver: network, x: [-6, -3, 0, 3, 6]}
  - {label: Retrained on QPSK, panel: 'LE 1M at 22 dB, QPSK', phy: 1M, snr_db: 22, interferer: qpsk, receiver: retrained, x: [-6, -3, 0, 3, 6]}
  - {label: Formulas alone, panel: 'S=2 at 22 dB, QPSK', phy: S2, snr_db: 22, interferer: qpsk, receiver: formula, x: [-15, -12, -9, -6, -3, 0]}
  - {label: Shipped network, panel: 'S=2 at 22 dB, QPSK', phy: S2, snr_db: 22, interferer: qpsk, receiver: network, x: [-15, -12, -9, -6, -3, 0]}
  - {label: Retrained on QPSK, panel: 'S=2 at 22 dB, QPSK', phy: S2, snr_db: 22, interferer: qpsk, receiver: retrained, x: [-15, -12, -9, -6, -3, 0]}
  - {label: Formulas alone, panel: 'S=2 at 8 dB, QPSK', phy: S2, snr_db: 8, interferer: qpsk, receiver: formula, x: [-6]}
  - {label: Shipped network, panel: 'S=2 at 8 dB, QPSK', phy: S2, snr_db: 8, interferer: qpsk, receiver: network, x: [-6]}
  - {label: Retrained on QPSK, panel: 'S=2 at 8 dB, QPSK', phy: S2, snr_db: 8, interferer: qpsk, receiver: retrained, x: [-6]}
  - {label: Formulas alone, panel: 'LE 1M at 22 dB, 250 kBd FSK', phy: 1M, snr_db: 22, interferer: fsk, receiver: formula, x: [-6]}
  - {label: Shipped network, panel: 'LE 1M at 22 dB, 250 kBd FSK', phy: 1M, snr_db: 22, interferer: fsk, receiver: network, x: [-6]}
  - {label: Retrained on QPSK, panel: 'LE 1M at 22 dB, 250 kBd FSK', phy: 1M, snr_db: 22, interferer: fsk, receiver: retrained, x: [-6]}
  - {label: Formulas alone, panel: 'LE 1M at 25 dB, FM video', phy: 1M, snr_db: 25, interferer: video, receiver: formula, x: [0, 3]}
  - {label: Shipped network, panel: 'LE 1M at 25 dB, FM video', phy: 1M, snr_db: 25, interferer: video, receiver: network, x: [0, 3]}
  - {label: Formulas alone, panel: 'S=2 at 25 dB, FM video', phy: S2, snr_db: 25, interferer: video, receiver: formula, x: [-6]}
  - {label: Shipped network, panel: 'S=2 at 25 dB, FM video', phy: S2, snr_db: 25, interferer: video, receiver: network, x: [-6]}
  - {label: Formulas alone, panel: 'S=8 at 25 dB, FM video', phy: S8, snr_db: 25, interferer: video, receiver: formula, x: [-12]}
  - {label: Shipped network, panel: 'S=8 at 25 dB, FM video', phy: S8, snr_db: 25, interferer: video, receiver: network, x: [-12]}
stop: {errors: 1000, max_batches: 6}
quick:
  x: [-6]
  settings: {packets: 2, retraining_seconds: 2}
  stop: {errors: 1, max_batches: 1}
plot: [per]
