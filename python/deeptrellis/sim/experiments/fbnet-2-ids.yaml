# Networks are trained as the experiment runs, which needs PyTorch. FBGRU starts from the shipped model.
version: 1
kind: marker
title: Marker codes on IDS with Ps = 0.004
seed: 1
x: {setting: p, label: Pi = Pd, values: [0.004, 0.008, 0.012, 0.016, 0.02]}
settings: {channel: ids}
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
    points: [[0.004, 0.018], [0.008, 0.032], [0.012, 0.046], [0.016, 0.059], [0.02, 0.071]]
  - label: Independent simulation of FB
    metric: ber
    panel: 273 bits
    points: [[0.004, 0.0002], [0.008, 0.0018], [0.012, 0.0075], [0.016, 0.021], [0.02, 0.037]]
