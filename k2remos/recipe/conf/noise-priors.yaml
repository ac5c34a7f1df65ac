title: The front end's two priors in noisy rooms
systems:
  - &plain {name: mfcc39 3G, mixtures: 3, test: rooms, noise: babble+kitchen, snr: [20, 5]}
  - &default {<<: *plain, name: enhance + mfcc39 3G, front_end: enhance}
  - {<<: *default, name: large prior + mfcc39 3G, front_end_options: {prior: large}}
compare:
  - {system: large prior + mfcc39 3G, baseline: enhance + mfcc39 3G}
