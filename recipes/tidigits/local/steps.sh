# The functions with which run.sh runs its commands. They use its options, its $exp and its $root.

die() {
  echo "Error: $*" >&2
  exit 1
}

# stage NUMBER TITLE: finish the stage before, and begin this one, or stop if it is past the last.
stage() {
  wait_for_fewer_than 1
  current=$1
  ((current <= stop_stage)) || leave
  ((current < stage)) || [[ $quiet ]] || echo "Stage $current, $2. Logs: $exp/log/stage$current" >&2
}

# step FOLDER COMMAND...: run a command that writes into FOLDER, beside at most $nj - 1 others.
# The paths among its arguments are its inputs, and it first waits for the steps that write them.
# FOLDER/command.txt then holds the command. The step is skipped while that file is up to date.
# `needs=FILE step ...` names an input that is not among the arguments.
step() {
  local folder=$1 record name log
  shift
  while is_being_written "$@"; do collect; done
  record=$(printf '%q ' "$@" && printf '\n# %s' "$version")
  if [[ $(cat "$folder/command.txt" 2>/dev/null) == "$record" ]] &&
    is_up_to_date "$folder" "$@" "${needs:-}"; then
    if [[ -e $folder/failed.txt ]]; then report_failures "$folder"; fi
    return
  fi
  ((current >= stage)) ||
    die "$folder is missing or out of date: stage $current has not run with these settings"
  name=${folder#"$exp"/}
  log=$exp/log/stage$current/${name//\//-}.log
  mkdir -p "${log%/*}"
  rm -f "$folder/command.txt" "$folder/failed.txt"
  wait_for_fewer_than "$nj"
  [[ -z $verbose ]] || echo "$*" >&2
  # The record is dated now, so that an input that is edited during the step outdates it.
  echo "$record" | tee "$log.running" >"$log"
  "$@" >>"$log" 2>&1 &
  running[$!]=$folder logs[$!]=$log
}

# logged NAME COMMAND...: run a command now, whatever has run before, and keep what it prints.
logged() {
  local log=$exp/log/stage$current/$1.log
  ((current >= stage)) || return 0
  mkdir -p "${log%/*}"
  "${@:2}" 2>"$log.errors" | tee "$log" || { cat "$log.errors" >&2 && exit 1; }
  cat "$log.errors" >>"$log"
  show_once "$log.errors"
  rm "$log.errors"
}

# leave: end the run, with exit status 1 if any utterance has failed.
leave() {
  [[ -z $failed ]] || die "some utterances failed, as named above; the rest is done"
  exit 0
}

# is_up_to_date FOLDER ARGUMENTS...: whether the outputs exist, and no input has changed since.
is_up_to_date() {
  local folder=$1 path
  shift
  for path; do
    if [[ $path/ == "$folder"/* ]]; then
      [[ -e $path ]] || return 1
    elif [[ $path == */* && -e $path ]]; then
      [[ -z $(find -L "$path" -cnewer "$folder/command.txt" -print -quit) ]] || return 1
    fi
  done
}

is_being_written() {
  local pid path
  for pid in "${!running[@]}"; do
    for path; do [[ $path/ != "${running[pid]}"/* ]] || return 0; done
  done
  return 1
}

wait_for_fewer_than() {
  while ((${#running[@]} >= $1)); do collect; done
}

# collect: wait a moment, and record the steps that have ended.
collect() {
  local pid folder log
  sleep 0.05
  for pid in "${!running[@]}"; do
    if kill -0 "$pid" 2>/dev/null; then continue; fi
    folder=${running[pid]} log=${logs[pid]}
    unset "running[pid]"
    if wait "$pid"; then
      show_once <(grep '^Warning: ' "$log")
    elif grep -q '^Error: .*; the rest is done$' "$log"; then # Only some utterances have failed.
      show_once <(grep '^Warning: ' "$log")
      grep '^Error: ' "$log" | grep -v '; the rest is done$' >"$folder/failed.txt"
      report_failures "$folder"
    else
      tail -n 15 "$log" >&2
      die "a step of stage $current failed; its log is $log"
    fi
    mv "$log.running" "$folder/command.txt"
  done
}

report_failures() {
  show_once "$1/failed.txt"
  failed=1
}

# show_once FILE: print its lines, except those that another step has printed.
show_once() {
  local line
  while IFS= read -r line; do
    [[ $shown == *$'\n'"$line"$'\n'* ]] || { echo "$line" >&2 && shown+=$line$'\n'; }
  done <"$1"
}

running=() logs=() # By the process id of each running step.
failed='' shown=$'\n'
trap 'kill "${!running[@]}" 2>/dev/null || true' EXIT

mkdir -p "$exp"
if command -v flock >/dev/null; then
  exec 8>"$exp/.lock"
  flock -n 8 || die "$exp: another run is using it; wait, or choose another --exp-dir"
fi

# Other code outdates every step. So does a move of the folder, since manifests hold absolute paths.
checksum=$(
  cd "$root"
  find k2remos/ -name '*.py' -o -name '*.npz' | LC_ALL=C sort | xargs cat |
    cat - <(echo .venv/lib/*/site-packages/{k2,lhotse,torch}-*) | cksum
)
version="Run in $(cd "$exp" && pwd -P), by code with the checksum ${checksum%% *}."
