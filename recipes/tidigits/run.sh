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
  --ctc-steps N     the number of updates of each CTC model [default: 1200]
  --tune            print the CTC systems' best weights, on held-out training speakers
  --config YAML     run \`k2remos recipe\` with these arguments instead (docs/recipe.md)"

corpus=demo corpus_dir='' rir_dir='' noise_dir='' exp_dir='' config='' tune=''
stage=0 stop_stage=6 nj='' systems=all ctc_steps=1200

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
source "$here/local/parse_options.sh"
"$here/../../local/setup.sh" --recipe
PATH=$here/../../.venv/bin:$PATH
if [[ $config || $corpus == librispeech ]]; then exec k2remos recipe "$@"; fi

export OMP_NUM_THREADS=1 # The commands run side by side, each on one core.
exp=${exp_dir:-exp/$corpus}
source "$here/local/steps.sh" # It defines `stage`, `step` and `finish`.
sets=$exp/data/sets cuts=cuts.jsonl.gz
with() { [[ $systems == all || $systems == "$1" ]]; }

stage 0 "prepare the corpus, the rooms and the noise"
out=$exp/data/manifests
step "$out" k2remos prepare "$corpus" ${corpus_dir:+"$corpus_dir"} --out "$out"
finish
step "$sets" python "$here/local/prepare_data.py" "$out" --conf "$here/conf/$corpus.yaml" \
  ${rir_dir:+--rir-dir "$rir_dir"} ${noise_dir:+--noise-dir "$noise_dir"} --out "$sets"
finish
folds=() rooms=()
while IFS= read -r name; do folds+=("$name"); done <"$sets/folds.txt"
while IFS= read -r name; do rooms+=("$name"); done <"$sets/rooms.txt"
if [[ $tune ]]; then folds=(tune); fi
noise() { if [[ $noise_dir ]]; then echo "$sets/noise/$1"; else echo white; fi; }

stage 1 "simulate far-field speech, and pass it through the front ends"
# A set is <kind>/<room>/cuts.jsonl.gz. The GMM systems use the kinds `train` and `test`, which are
# only reverberant. The CTC systems use `noisy-train` and `noisy-test`.
data=$exp/data/pooled
simulate() { # KIND PART [OPTIONS]
  step "$data/$1/$room" k2remos simulate "$sets/pooled/$2/$cuts" --rirs "$sets/rooms/$room/$2" \
    --microphones 1 "${@:3}" --out "$data/$1/$room/$cuts"
}
front_end() { # COMMAND KIND, which makes the kind KIND-COMMAND
  step "$data/$2-$1/$room" k2remos "$1" "$data/$2/$room/$cuts" --out "$data/$2-$1/$room"
}
for room in "${rooms[@]}"; do
  for part in train test; do
    if with gmm; then simulate $part $part; fi
    if with ctc; then simulate noisy-$part $part --noise "$(noise $part)" --snr 20; fi
  done
done
finish
for room in "${rooms[@]}"; do
  if with gmm; then front_end enhance test; fi
  if with ctc; then front_end enhance noisy-train; fi
  if with ctc && [[ -z $tune ]]; then # Tuning tests on training speech, at training positions.
    front_end enhance noisy-test
    front_end dereverberate noisy-test # WPE
  fi
done
finish
for fold in "${folds[@]}"; do
  step "$exp/data/$fold" python "$here/local/split_folds.py" "$data" --fold "$sets/$fold" \
    ${tune:+--tune} --out "$exp/data/$fold"
done

use_fold() { data=$exp/data/$1 models=$exp/models/$1 clean=$sets/$1/train/$cuts; }
in_all_rooms() { # KIND: sets $manifests
  manifests=()
  for room in "${rooms[@]}"; do manifests+=("$data/$1/$room/$cuts"); done
}

stage 2 "train the GMM-HMMs and the CTC models"
train() { # NAME DATA... [OPTIONS]
  step "$models/$1" k2remos train "${@:2}" --out "$models/$1/model.npz"
}
train_ctc() { # NAME DATA... [OPTIONS]
  needs=$here/ctc/model.py step "$models/$1" python "$here/ctc/train.py" "${@:2}" \
    --lang "$models/lang" --steps "$ctc_steps" --out "$models/$1"
}
shape=(--states "$(<"$sets/states.txt")")
if [[ -e $sets/mel.yaml ]]; then shape+=(--mel "$sets/mel.yaml"); fi
for fold in "${folds[@]}"; do
  use_fold "$fold"
  train mfcc39-3g "$clean" --mixtures 3 "${shape[@]}"
  if with ctc; then step "$models/lang" python "$here/ctc/graph.py" "$clean" --out "$models/lang"; fi
  finish
  # The other GMM-HMMs take their alignments from that model and from the clean speech.
  stereo=(--aligner "$models/mfcc39-3g/model.npz" --clean "$clean")
  if with ctc; then
    train_ctc ctc-multi "$clean" --rirs "$sets/all-rooms" --noise "$(noise train)" --draws 10
    train_ctc ctc-clean "$clean"
    in_all_rooms noisy-train-enhance
    train_ctc ctc-enhanced "$clean" "${manifests[@]}"
    # The conditional densities that rescore the CTC models' lattices, with and without `enhance`.
    train conditional-enhanced "$clean" "${manifests[@]}" "${stereo[@]}" --mixtures 3 --condition past
    in_all_rooms noisy-train
    train conditional-multi "$clean" "${manifests[@]}" "${stereo[@]}" --mixtures 3 --condition past
  fi
  with gmm || continue
  train log24-1g "$clean" "${stereo[@]}" --features log24
  train log24-3g "$clean" "${stereo[@]}" --features log24 --mixtures 3
  train conditional "$clean" "${stereo[@]}" --features log24 --mixtures 3 --condition past
  for room in "${rooms[@]}"; do
    far=$data/train/$room/$cuts
    train "log24-1g-$room" "$far" "${stereo[@]}" --features log24
    train "log24-3g-$room" "$far" "${stereo[@]}" --features log24 --mixtures 3
    train "mfcc39-3g-$room" "$far" "${stereo[@]}" --mixtures 3
    train "conditional-$room" "$far" "${stereo[@]}" --features log24 --mixtures 3 --condition past
  done
done

stage 3 "estimate the room models for REMOS, and build the GMM-HMM's graph"
for fold in "${folds[@]}"; do
  with gmm || continue
  use_fold "$fold"
  model=$models/mfcc39-3g/model.npz
  step "$models/graph" k2remos graph --model "$model" --out "$models/graph/HLG.pt"
  for room in "${rooms[@]}"; do
    out=$exp/adapted/$fold/$room
    step "$out" k2remos estimate-room "$clean" --model "$model" --rirs "$sets/rooms/$room/train" \
      --out "$out/room.npz"
  done
done

stage 4 "decode, and rescore the CTC models' lattices"
# Each system writes into decode/<fold>/<system>/<room>. local/systems.yaml names the systems.
decode() { # SYSTEM MODEL [OPTIONS], for the manifest $test of $room
  step "$out/$1/$room" k2remos decode "$test" --model "$models/$2/model.npz" "${@:3}" \
    --out "$out/$1/$room"
}
decode_ctc() { # SYSTEM MODEL KIND [MORE SETS]
  in_all_rooms "$3"
  step "$out/$1" python "$here/ctc/decode.py" "${manifests[@]}" "${@:4}" \
    --model "$models/$2/model.pt" --lang "$models/lang" --out "$out/$1"
}
rescore() { # SYSTEM FIRST-PASS-SYSTEM KIND MODEL [OPTIONS]
  in_all_rooms "$3"
  step "$out/$1" python "$here/local/rescore.py" "${manifests[@]}" --first-pass "$out/$2" \
    --words "$models/lang/words.txt" --model "$models/$4/model.npz" "${@:5}" --out "$out/$1"
}
for fold in "${folds[@]}"; do
  use_fold "$fold"
  out=$exp/decode/$fold
  if with gmm; then
    room=clean test=$sets/$fold/clean/$cuts
    decode log24-1g log24-1g
    decode log24-3g-matched log24-3g
    decode mfcc39-3g mfcc39-3g --graph "$models/graph/HLG.pt"
    decode conditional-matched conditional
    for room in "${rooms[@]}"; do
      test=$data/test/$room/$cuts remos=(--room "$exp/adapted/$fold/$room/room.npz")
      decode log24-1g log24-1g
      decode log24-1g-matched "log24-1g-$room"
      decode log24-3g-matched "log24-3g-$room"
      decode mfcc39-3g mfcc39-3g --graph "$models/graph/HLG.pt"
      decode mfcc39-3g-matched "mfcc39-3g-$room"
      decode remos-log24-1g log24-1g "${remos[@]}"
      decode remos-mfcc39-3g mfcc39-3g "${remos[@]}"
      decode conditional-matched "conditional-$room"
      test=$data/test-enhance/$room/$cuts
      decode enhance-mfcc39-3g mfcc39-3g --graph "$models/graph/HLG.pt"
    done
  fi
  with ctc || continue
  decode_ctc ctc-clean ctc-clean noisy-test "$sets/$fold/clean/$cuts"
  decode_ctc ctc-multi ctc-multi noisy-test "$sets/$fold/clean/$cuts"
  [[ $tune ]] || decode_ctc wpe-ctc-multi ctc-multi noisy-test-dereverberate
  decode_ctc enhance-ctc-clean ctc-clean noisy-test-enhance
  decode_ctc enhance-ctc-multi ctc-multi noisy-test-enhance
  decode_ctc enhance-ctc-enhanced ctc-enhanced noisy-test-enhance
  finish
  rescore ctc-multi-remos ctc-multi noisy-test mfcc39-3g --remos
  rescore ctc-multi-conditional ctc-multi noisy-test conditional-multi
  rescore enhance-ctc-multi-conditional enhance-ctc-multi noisy-test-enhance conditional-enhanced
  rescore enhance-ctc-enhanced-conditional enhance-ctc-enhanced noisy-test-enhance conditional-enhanced
done

stage 5 "score"
score=(python "$here/local/score.py" "$exp" --corpus "$corpus" --systems "$systems" ${tune:+--tune})
if ((stage <= 5)); then logged score "${score[@]}"; fi
if [[ $tune ]]; then exit; fi

stage 6 "write the report"
logged report "${score[@]}" --report "run.sh $*" >/dev/null
echo "The report is $exp/report.html." >&2
