#!/usr/bin/env bash
# Recognise connected digits in reverberant rooms. README.md explains the stages.
set -euo pipefail

usage="Usage: run.sh [OPTIONS]
  --corpus NAME     demo (default), an4, tidigits or fsdd
  --corpus-dir DIR  the folder that holds the corpus
  --rir-dir DIR     impulse responses, as DIR/<room>/{train,test}/*.wav [default: simulated rooms]
  --noise-dir DIR   noise recordings for the CTC systems [default: white noise]
  --exp-dir DIR     the output folder [default: exp/CORPUS]
  --stage N, --stop-stage N
                    0 prepare, 1 simulate, 2 train, 3 room models and graphs, 4 decode,
                    5 score, 6 report
  --nj N            commands to run at a time [default: one per core, up to 8]
  --systems KIND    all (default), gmm or ctc
  --ctc-steps N     the number of updates of each CTC model [default: by the corpus]
  --seed N          fixes all random draws [default: 0]
  --tune            print the CTC systems' best settings, on held-out training speakers
  --config YAML     run \`k2remos recipe\` with these arguments instead (docs/recipe.md)
  -q, -v            print no progress, or each command"

corpus=demo corpus_dir='' rir_dir='' noise_dir='' exp_dir='' config='' tune=''
stage=0 stop_stage=6 nj='' systems=all ctc_steps='' seed=0

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd) root=$(cd "$here/../.." && pwd)
source "$here/local/parse_options.sh"
"$root/local/setup.sh" --recipe
PATH=$root/.venv/bin:$PATH
if [[ $config || $corpus == librispeech ]]; then exec k2remos recipe "$@"; fi

# These are the CTC models' updates, and how many rooms and noises are drawn for each utterance.
# To save time, the demo puts only every second utterance into its noisy training sets.
thinned=''
case $corpus in
  demo) ctc_steps=${ctc_steps:-500} draws=3 thinned=1 ;;
  tidigits) ctc_steps=${ctc_steps:-20000} draws=4 ;;
  *) ctc_steps=${ctc_steps:-1800} draws=10 ;;
esac
export OMP_NUM_THREADS=1 # The commands run side by side, each on one core.
exp=${exp_dir:-exp/$corpus}${tune:+/tune}
source "$here/local/steps.sh" # It defines `stage`, `step`, `logged` and `leave`.
with() { [[ $systems == all || $systems == "$1" ]]; }

stage 0 "prepare the corpus, the rooms and the noise"
speech=$exp/data/speech rirs=$exp/data/rooms/rirs train_noise=white test_noise=white
step "$speech" python "$here/local/prepare_speech.py" "$corpus" ${corpus_dir:+"$corpus_dir"} \
  --conf "$here/conf/$corpus.yaml" ${tune:+--tune} --seed "$seed" --out "$speech"
step "$exp/data/rooms" python "$here/local/prepare_rooms.py" ${rir_dir:+"$rir_dir"} \
  ${tune:+--tune} --seed "$seed" --out "$exp/data/rooms"
if with ctc && [[ $noise_dir ]]; then
  step "$exp/data/noise" python "$here/local/prepare_noise.py" "$noise_dir" ${tune:+--tune} \
    --out "$exp/data/noise"
  train_noise=$exp/data/noise/train test_noise=$exp/data/noise/test
fi

stage 1 "simulate far-field speech, and pass it through the front ends"
folds=() rooms=()
while IFS= read -r name; do folds+=("$name"); done <"$speech/folds.txt"
while IFS= read -r name; do rooms+=("$name"); done <"$exp/data/rooms/rooms.txt"
# A set's name begins with its part, train or test. It is made once, for all folds.
pooled=$exp/data/pooled cuts=cuts.jsonl.gz made=()
simulate() { # SET [OPTIONS], in $room
  made+=("$1/$room")
  step "$pooled/$1/$room" k2remos simulate "$speech/${1%%-*}/$cuts" --microphones 1 \
    --rirs "$rirs/$room/${1%%-*}" "${@:2}" --seed "$seed" --out "$pooled/$1/$room/$cuts"
}
front_end() { # SET NEW-SET COMMAND..., in $room
  made+=("$2/$room")
  step "$pooled/$2/$room" "${@:3}" "$pooled/$1/$room/$cuts" --out "$pooled/$2/$room"
}
for room in "${rooms[@]}"; do
  if with ctc; then
    simulate test-noisy --noise "$test_noise" --snr 20
    simulate train-noisy --noise "$train_noise" --snr 20 ${thinned:+--job 1/2}
    front_end test-noisy test-noisy-enhanced k2remos enhance
    front_end test-noisy test-noisy-wpe k2remos dereverberate
    front_end train-noisy train-noisy-enhanced k2remos enhance
  fi
  with gmm || continue
  simulate test
  simulate train
  front_end test test-enhanced k2remos enhance
done
# Each fold gets its share, as the data dirs data/<fold>/<set>/<room>.
share() { # MANIFEST SET/ROOM
  step "$exp/data/$fold/$2" python "$here/local/subset_data.py" "$1" \
    "$speech/$fold/${2%%[-/]*}/text" --out "$exp/data/$fold/$2"
}
for fold in "${folds[@]}"; do
  for part in train test; do share "$speech/$part/$cuts" $part/clean; done
  for name in "${made[@]}"; do share "$pooled/$name/$cuts" "$name"; done
done

use_fold() { data=$exp/data/$1 models=$exp/models/$1 clean=$exp/data/$1/train/clean; }
in_all_rooms() { # SET: puts the data dirs of its rooms into $dirs
  dirs=()
  for room in "${rooms[@]}"; do dirs+=("$data/$1/$room"); done
}

stage 2 "train the GMM-HMMs and the CTC models"
train() { # NAME DATA... [OPTIONS]
  step "$models/$1" k2remos train "${@:2}" --out "$models/$1/model.npz"
}
train_ctc() { # NAME DATA... [OPTIONS]
  needs=$here/ctc/model.py step "$models/$1" python "$here/ctc/train.py" "${@:2}" \
    --words "$speech/words.txt" --steps "$ctc_steps" --seed "$seed" --out "$models/$1"
}
shape=(--states "$(<"$speech/states.txt")")
if [[ -e $speech/mel.yaml ]]; then shape+=(--mel "$speech/mel.yaml"); fi
for fold in "${folds[@]}"; do
  use_fold "$fold"
  train mfcc39-3g "$clean" --mixtures 3 "${shape[@]}"
  # The other GMM-HMMs take their alignments from that model and from the clean speech.
  stereo=(--aligner "$models/mfcc39-3g/model.npz" --clean "$clean")
  conditional=(--mixtures 3 --condition past)
  if with ctc; then
    train_ctc ctc-multi "$clean" --rirs "$exp/data/rooms/all-train" --noise "$train_noise" \
      --draws $draws
    train_ctc ctc-clean "$clean"
    in_all_rooms train-noisy-enhanced
    train_ctc ctc-enhanced "$clean" "${dirs[@]}"
    # These conditional densities rescore the CTC models' lattices, with and without `enhance`.
    train conditional-enhanced "$clean" "${dirs[@]}" "${stereo[@]}" "${conditional[@]}"
    in_all_rooms train-noisy
    train conditional-multi "$clean" "${dirs[@]}" "${stereo[@]}" "${conditional[@]}"
  fi
  with gmm || continue
  train log24-1g "$clean" "${stereo[@]}" --features log24
  for room in clean "${rooms[@]}"; do # These models are "matched" to one room.
    matched=("$data/train/$room" "${stereo[@]}")
    train "log24-3g-$room" "${matched[@]}" --features log24 --mixtures 3
    train "conditional-log24-$room" "${matched[@]}" --features log24 "${conditional[@]}"
    [[ $room != clean ]] || continue
    train "log24-1g-$room" "${matched[@]}" --features log24
    train "mfcc39-3g-$room" "${matched[@]}" --mixtures 3
  done
done

stage 3 "build the graphs with k2, and estimate the room models for REMOS"
lang=$exp/models/ctc-lang
if with ctc; then
  needs=$here/ctc/model.py step "$lang" python "$here/ctc/graph.py" "$speech/words.txt" --out "$lang"
fi
for fold in "${folds[@]}"; do
  with gmm || continue
  use_fold "$fold"
  model=$models/mfcc39-3g/model.npz
  step "$models/graph" k2remos graph --model "$model" --out "$models/graph/HLG.pt"
  for room in "${rooms[@]}"; do
    out=$exp/adapted/$fold/$room
    step "$out" k2remos estimate-room "$clean" --model "$model" --rirs "$rirs/$room/train" \
      --seed "$seed" --out "$out/room.npz"
  done
done

stage 4 "decode, and rescore the CTC models' lattices"
# Each system writes decode/<fold>/<system>/<room>/text. local/systems.yaml names the systems.
decode() { # SYSTEM MODEL SET [OPTIONS], in $room
  step "$out/$1/$room" k2remos decode "$data/$3/$room" --model "$models/$2/model.npz" "${@:4}" \
    --out "$out/$1/$room"
}
decode_ctc() { # SYSTEM MODEL SET WORD-PENALTY [MORE DATA]
  in_all_rooms "$3"
  needs=$here/ctc/model.py step "$out/$1" python "$here/ctc/decode.py" "${dirs[@]}" "${@:5}" \
    --model "$models/$2/model.pt" --lang "$lang" --word-penalty "$4" --out "$out/$1"
}
lattices=lattices.pt
[[ -e $lang/HLG.pt ]] || lattices=nbest # Without k2, the first pass writes N-best lists.
rescore() { # SYSTEM FIRST-PASS-SYSTEM SET MODEL WEIGHT WORD-PENALTY [OPTIONS], in $room
  local penalty=$6
  if [[ $tune ]]; then penalty=0; fi # local/tune.py adds its own.
  step "$out/$1/$room" k2remos rescore "$data/$3/$room" "$out/$2/$room/$lattices" --nbest 20 \
    --words "$lang/words.txt" --model "$models/$4/model.npz" --weight "$5" \
    --word-penalty "$penalty" "${@:7}" --out "$out/$1/$room"
}
for fold in "${folds[@]}"; do
  use_fold "$fold"
  out=$exp/decode/$fold
  if with ctc; then # The numbers come from `run.sh --tune` on AN4.
    decode_ctc ctc-multi ctc-multi test-noisy -3 "$data/test/clean"
    decode_ctc enhance-ctc-multi ctc-multi test-noisy-enhanced 0
    decode_ctc enhance-ctc-enhanced ctc-enhanced test-noisy-enhanced -5
    decode_ctc wpe-ctc-multi ctc-multi test-noisy-wpe -3
    decode_ctc ctc-clean ctc-clean test-noisy -8 "$data/test/clean"
    decode_ctc enhance-ctc-clean ctc-clean test-noisy-enhanced -6
    enhanced=(test-noisy-enhanced conditional-enhanced)
    for room in "${rooms[@]}"; do
      rescore ctc-multi-remos ctc-multi test-noisy mfcc39-3g 0.04 -50 --room auto --noise leading
      rescore ctc-multi-conditional ctc-multi test-noisy conditional-multi 0.08 -37.5
      rescore enhance-ctc-multi-conditional enhance-ctc-multi "${enhanced[@]}" 0.3 16.7
      rescore enhance-ctc-enhanced-conditional enhance-ctc-enhanced "${enhanced[@]}" 0.3 30
    done
  fi
  with gmm || continue
  for room in clean "${rooms[@]}"; do
    decode log24-1g log24-1g test
    decode mfcc39-3g mfcc39-3g test --graph "$models/graph/HLG.pt"
    decode log24-3g-matched "log24-3g-$room" test
    decode conditional-log24-matched "conditional-log24-$room" test
    [[ $room != clean ]] || continue
    decode log24-1g-matched "log24-1g-$room" test
    decode mfcc39-3g-matched "mfcc39-3g-$room" test
    decode enhance-mfcc39-3g mfcc39-3g test-enhanced --graph "$models/graph/HLG.pt"
    decode remos-log24-1g log24-1g test --room "$exp/adapted/$fold/$room/room.npz"
    decode remos-mfcc39-3g mfcc39-3g test --room "$exp/adapted/$fold/$room/room.npz"
  done
done

stage 5 "score"
if [[ $tune ]]; then
  logged tune python "$here/local/tune.py" "$exp"
  leave
fi
score=(python "$here/local/score.py" "$exp" --corpus "$corpus" --systems "$systems"
  --noise "$([[ $noise_dir ]] && echo noise || echo white)")
logged score "${score[@]}"

stage 6 "write the report"
logged report "${score[@]}" --report "run.sh${*:+$(printf ' %q' "$@")}"
leave
