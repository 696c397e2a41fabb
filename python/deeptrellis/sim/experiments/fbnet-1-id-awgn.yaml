# Networks are trained as the experiment runs, which needs PyTorch. FBGRU starts from the shipped model.
version: 1
kind: marker
title: Marker codes on ID-AWGN at 7 dB
seed: 1
x: {setting: p, label: Pi = Pd, values: [0.004, 0.008, 0.012, 0.016, 0.02]}
settings: {channel: id-awgn}
curves:
  - {label: FB, panel: 273 bits}
  - {label: FB with uncertain CSI, panel: 273 bits, csi_error: 0.4}
  - {label: FBNet, panel: 273 bits, detector: fbnet}
  - {label: FBNet with uncertain CSI, panel: 273 bits, detector: fbnet, csi_error: 0.4}
  - {label: FBGRU, panel: 273 bits, detector: fbgru, model: fbgru}
  - {label: FBGRU with uncertain CSI, panel: 273 bits,
     detector: fbgru, train_from: fbgru, train_frames: 20000, train_steps: 200, csi_error: 0.4}
  - {label: FB, panel: 648 bits,
     code: wifi-648-540, x: [0.002, 0.004, 0.006, 0.008, 0.01], train_p: [0.002, 0.004, 0.006, 0.008, 0.01]}
  - {label: FB with uncertain CSI, panel: 648 bits,
     csi_error: 0.4,
     code: wifi-648-540, x: [0.002, 0.004, 0.006, 0.008, 0.01], train_p: [0.002, 0.004, 0.006, 0.008, 0.01]}
  - {label: FBNet, panel: 648 bits,
     detector: fbnet,
     code: wifi-648-540, x: [0.002, 0.004, 0.006, 0.008, 0.01], train_p: [0.002, 0.004, 0.006, 0.008, 0.01]}
  - {label: FBNet with uncertain CSI, panel: 648 bits,
     detector: fbnet, csi_error: 0.4,
     code: wifi-648-540, x: [0.002, 0.004, 0.006, 0.008, 0.01], train_p: [0.002, 0.004, 0.006, 0.008, 0.01]}
  - {label: FBGRU, panel: 648 bits,
     detector: fbgru, model: fbgru,
     code: wifi-648-540, x: [0.002, 0.004, 0.006, 0.008, 0.01], train_p: [0.002, 0.004, 0.006, 0.008, 0.01]}
  - {label: FBGRU with uncertain CSI, panel: 648 bits,
     detector: fbgru, train_from: fbgru, train_frames: 20000, train_steps: 200, csi_error: 0.4,
     code: wifi-648-540, x: [0.002, 0.004, 0.006, 0.008, 0.01], train_p: [0.002, 0.004, 0.006, 0.008, 0.01]}
stop: {errors: 200, min_batches: 5, max_batches: 10}
quick:
  x: [0.004, 0.012, 0.02]
  settings: {frames: 50, train_frames: 30, train_steps: 12}
plot: [raw_ber, ber]
reference:
  - label: Independent simulation of FB
    metric: raw_ber
    panel: 273 bits
    points: [[0.004, 0.026], [0.008, 0.04], [0.012, 0.053], [0.016, 0.065], [0.02, 0.079]]
  - label: Independent simulation of FB
    metric: ber
    panel: 273 bits
    points: [[0.004, 0.0003], [0.008, 0.0023], [0.012, 0.0096], [0.016, 0.024], [0.02, 0.047]]
