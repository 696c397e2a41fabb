version: 1
kind: oltd
title: OLTD Fig. 10, QPSK through two taps under a 4-PAM interferer, from 500 pilots
seed: 1
x: {setting: snr_db, label: Es/N0 (dB), values: [5, 10, 15, 20]}
# The paper's text has an SIR of 0 dB, and its code an interferer of power 5.
curves:
  - {panel: SIR 0 dB, interferer_power: 1, label: 'Known taps, Gaussian costs', detector: model}
  - {panel: SIR 0 dB, interferer_power: 1, label: Paper's recipe, detector: oltd-paper}
  - {panel: SIR 0 dB, interferer_power: 1, label: oltd, detector: oltd}
  - {panel: SIR 0 dB, interferer_power: 1, label: auto, detector: auto}
  - {panel: SIR 0 dB, interferer_power: 1, label: Exact density, detector: exact}
  - {panel: SIR -7 dB, interferer_power: 5, label: 'Known taps, Gaussian costs', detector: model}
  - {panel: SIR -7 dB, interferer_power: 5, label: Paper's recipe, detector: oltd-paper}
  - {panel: SIR -7 dB, interferer_power: 5, label: oltd, detector: oltd}
  - {panel: SIR -7 dB, interferer_power: 5, label: auto, detector: auto}
  - {panel: SIR -7 dB, interferer_power: 5, label: Exact density, detector: exact}
stop: {min_batches: 3, max_batches: 3}
quick: {x: [10, 20]}
