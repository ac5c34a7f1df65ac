# For --corpus librispeech, with the other folders of docs/recipe.md beside the corpus.
title: Other people's recognisers in real conditions
rooms: [office, lab, lecture]
conditions:
  - {name: dry, in_rooms: false}
  - {name: rooms}
  - {name: noise-20, noise: ../noise, snr: 20}
  - {name: noise-5, noise: ../noise, snr: 5}
  # The small priors were not trained on this fifth of the music. The large one was.
  - {name: music, every: 2, noise: ../training-noise/music, noise_every: 5, snr: 5, noise_field: directional}
  - {name: second-voice, every: 2, noise: tune, snr: 10, noise_field: directional}
  - {name: sway, every: 2, noise: ../noise, snr: 20, movement: sway}
  - {name: walk, every: 2, noise: ../noise, snr: 20, movement: walk}
  - {name: halls, every: 2, rirs: ../halls}
  - {name: opus, every: 2, opus_kbits: 24}
  - {name: commands-dry, piece_seconds: 3, in_rooms: false}
  - {name: commands, piece_seconds: 3}
  - {name: streams, every: 2, joined: 3, noise: ../noise, snr: 20}
  - &array {name: array-directional, every: 2, rirs: ../array, microphones: 4, noise: ../noise, snr: 5, noise_field: directional}
  - {<<: *array, name: array-diffuse, noise_field: diffuse}
  - {name: array-of-two, every: 2, microphones: 2, noise: ../noise, snr: 5, noise_field: directional}
  - {name: voices, speech: ../voices, in_rooms: false}
  - {name: meetings, speech: ../meetings, in_rooms: false}
  - {name: german, speech: ../fleurs/de, language: de}
  - {name: french, speech: ../fleurs/fr, language: fr}
systems:
  - &wav2vec2 {name: wav2vec2, recognizer: wav2vec2, test: long, conditions: [dry, rooms, noise-20, noise-5, music, second-voice, sway, walk, halls, opus, commands-dry, commands, streams, array-directional, array-diffuse, array-of-two, voices, meetings]}
  - &whisper {<<: *wav2vec2, name: Whisper, recognizer: whisper}
  - &parakeet {name: Parakeet, recognizer: parakeet, test: [], conditions: [dry, rooms, noise-20, noise-5, music, walk, streams, voices, meetings]}
  - &base {name: Whisper base, recognizer: whisper, whisper: openai/whisper-base, test: [], conditions: [rooms, noise-5, music, walk, voices, german, french]}
  - {<<: *wav2vec2, name: enhance + wav2vec2, front_end: enhance}
  - {<<: *whisper, name: enhance + Whisper, front_end: enhance}
  - {<<: *parakeet, name: enhance + Parakeet, front_end: enhance}
  - {<<: *base, name: enhance + Whisper base, front_end: enhance}
  # The large prior, which takes one microphone.
  - &large {name: large prior + wav2vec2, recognizer: wav2vec2, front_end: enhance, front_end_options: {prior: large}, test: long, conditions: [dry, rooms, noise-20, noise-5, music, second-voice, sway, walk, halls, opus, commands-dry, commands, streams, voices, meetings]}
  - {<<: *large, name: large prior + Whisper, recognizer: whisper}
  - {<<: *parakeet, name: large prior + Parakeet, front_end: enhance, front_end_options: {prior: large}}
  - {<<: *base, name: large prior + Whisper base, front_end: enhance, front_end_options: {prior: large}}
  # The peers.
  - &wpe {name: WPE + wav2vec2, recognizer: wav2vec2, front_end: wpe, test: long, conditions: [rooms, noise-20, noise-5, music, second-voice, sway, walk, halls, opus, commands, streams, voices, meetings]}
  - {<<: *wpe, name: WPE + Whisper, recognizer: whisper}
  - {<<: *wpe, name: WPE + Parakeet, recognizer: parakeet, test: [], conditions: [rooms, noise-20, noise-5, voices, meetings]}
  - &mvdr {name: WPE + wav2vec2, recognizer: wav2vec2, front_end: wpe-mvdr, test: [], conditions: [array-directional, array-diffuse, array-of-two]}
  - {<<: *mvdr, name: WPE + Whisper, recognizer: whisper}
  - &neural {name: DeepFilterNet3 + wav2vec2, recognizer: wav2vec2, front_end: deepfilternet, front_end_options: {most_attenuation: 3}, test: [], conditions: [streams, voices]}
  - {<<: *neural, name: DeepFilterNet3 + Whisper, recognizer: whisper}
  - &online {name: online WPE + wav2vec2, recognizer: wav2vec2, front_end: online-wpe, test: [], conditions: [streams, voices]}
  - {<<: *online, name: online WPE + Whisper, recognizer: whisper}
  # Streaming, at the default latency and at others.
  - &live {name: live + wav2vec2, recognizer: wav2vec2, front_end: live, test: long, conditions: [dry, streams, voices, meetings]}
  - {<<: *live, name: live + Whisper, recognizer: whisper}
  - {<<: *live, name: live + Parakeet, recognizer: parakeet, test: [], conditions: [streams, voices, meetings]}
  - &quick {<<: *live, name: live at 48 ms + wav2vec2, front_end_options: {latency: 0.048}, test: [], conditions: streams}
  - &slow {<<: *quick, name: live at 200 ms + wav2vec2, front_end_options: {latency: 0.2}}
  - {<<: *quick, name: live at 48 ms + Whisper, recognizer: whisper}
  - {<<: *slow, name: live at 200 ms + Whisper, recognizer: whisper}
compare:
  - {system: enhance + wav2vec2, baseline: wav2vec2}
  - {system: enhance + Whisper, baseline: Whisper}
  - {system: enhance + Parakeet, baseline: Parakeet}
  - {system: enhance + Whisper base, baseline: Whisper base}
  - {system: large prior + wav2vec2, baseline: enhance + wav2vec2}
  - {system: large prior + Whisper, baseline: enhance + Whisper}
  - {system: large prior + Parakeet, baseline: enhance + Parakeet}
  - {system: large prior + Whisper base, baseline: enhance + Whisper base}
  - {system: large prior + wav2vec2, baseline: enhance + wav2vec2, pool: &hard [noise-5, music, walk]}
  - {system: large prior + Whisper, baseline: enhance + Whisper, pool: *hard}
  - {system: large prior + Parakeet, baseline: enhance + Parakeet, pool: *hard}
  - {system: large prior + Whisper base, baseline: enhance + Whisper base, pool: *hard}
  - {system: live + wav2vec2, baseline: wav2vec2}
  - {system: live + Whisper, baseline: Whisper}
  - {system: live + Parakeet, baseline: Parakeet}
