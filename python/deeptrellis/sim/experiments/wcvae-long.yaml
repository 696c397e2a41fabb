# Fig. 5 of Raviv, Schwartz and Be'ery (2021). The reference points are the authors' own results.
version: 1
kind: tailbiting
title: Tail-biting decoders, messages of 30 and 50 bits
seed: 5
x: {setting: snr_db, label: "SNR, 1/σ² (dB)", values: [-2, -1, 0, 1, 2]}
curves:
  - {label: CVA, panel: "(138,46,30)", message_bits: 30,
     method: cva}
  - {label: List CVA of 8, panel: "(138,46,30)", message_bits: 30,
     method: lcva}
  - {label: Gated ensemble untrained, panel: "(138,46,30)", message_bits: 30,
     method: wcvae, paper: true, model: untrained}
  - {label: Ensemble without gate, panel: "(138,46,30)", message_bits: 30,
     method: wcvae, paper: true, gate: false, x: [-2, -1, 0]}
  - {label: Gated ensemble as in the paper, panel: "(138,46,30)", message_bits: 30,
     method: wcvae, paper: true}
  - {label: Gated ensemble, panel: "(138,46,30)", message_bits: 30,
     method: wcvae}
  - {label: Genie list of 8, panel: "(138,46,30)", message_bits: 30,
     method: list, genie: true, x: [-2, -1, 0]}
  - {label: List of 256, panel: "(138,46,30)", message_bits: 30,
     method: list, list_size: 256, x: [-2, -1, 0]}
  - {label: CVA, panel: "(198,66,50)", message_bits: 50,
     method: cva}
  - {label: List CVA of 8, panel: "(198,66,50)", message_bits: 50,
     method: lcva}
  - {label: Gated ensemble untrained, panel: "(198,66,50)", message_bits: 50,
     method: wcvae, paper: true, model: untrained}
  - {label: Ensemble without gate, panel: "(198,66,50)", message_bits: 50,
     method: wcvae, paper: true, gate: false, x: [-2, -1, 0]}
  - {label: Gated ensemble as in the paper, panel: "(198,66,50)", message_bits: 50,
     method: wcvae, paper: true}
  - {label: Gated ensemble, panel: "(198,66,50)", message_bits: 50,
     method: wcvae}
  - {label: Genie list of 8, panel: "(198,66,50)", message_bits: 50,
     method: list, genie: true, x: [-2, -1, 0]}
  - {label: List of 256, panel: "(198,66,50)", message_bits: 50,
     method: list, list_size: 256, x: [-2, -1, 0]}
stop: {errors: 400, max_batches: 60}
quick:
  x: [-1, 0]
  settings: {frames: 1000}
plot: [fer, runs]
reference:
  - {label: Authors' CVA, panel: "(138,46,30)", metric: fer,
     points: [[-2, 0.4123], [-1, 0.1497], [0, 0.027], [1, 0.002753], [2, 0.000188]]}
  - {label: Authors' gated ensemble, panel: "(138,46,30)", metric: fer,
     points: [[-2, 0.3287], [-1, 0.104], [0, 0.01422], [1, 0.0009259], [2, 4.559e-05]]}
  - {label: Authors' gated ensemble, panel: "(138,46,30)", metric: runs,
     points: [[-2, 10.69], [-1, 5.954], [0, 3.604], [1, 3.063], [2, 3.01]]}
  - {label: Authors' CVA, panel: "(198,66,50)", metric: fer,
     points: [[-2, 0.5083], [-1, 0.1817], [0, 0.03811], [1, 0.004015], [2, 0.000224]]}
  - {label: Authors' gated ensemble, panel: "(198,66,50)", metric: fer,
     points: [[-2, 0.4063], [-1, 0.115], [0, 0.01827], [1, 0.001133], [2, 5.527e-05]]}
  - {label: Authors' gated ensemble, panel: "(198,66,50)", metric: runs,
     points: [[-2, 14.38], [-1, 7.252], [0, 3.912], [1, 3.095], [2, 3.011]]}
