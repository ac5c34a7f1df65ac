# real-conditions on other speakers and positions: what settings may be chosen on.
# Its real recordings are the same ones, so don't choose by those.
subset: tune
test_positions: train
seed: 1
rooms: [office, lab, lecture]
conditions:
  - {name: second-voice, every: 2, noise: test, snr: 10, noise_field: directional}
include: [real-conditions]
