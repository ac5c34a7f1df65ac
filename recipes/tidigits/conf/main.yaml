# The main job: REMOS and conditional densities beside their baselines.
systems:
  - {name: log24 1G, features: log24}
  - {name: log24 1G, features: log24, train: matched, test: rooms}
  - {name: log24 3G, features: log24, mixtures: 3, train: matched}
  - {name: mfcc39 3G, mixtures: 3}
  - {name: mfcc39 3G, mixtures: 3, train: matched, test: rooms}
  - {name: REMOS log24 1G, features: log24, room: matched, test: rooms}
  - {name: conditional log24 3G, features: log24, mixtures: 3, condition: past, train: matched}
