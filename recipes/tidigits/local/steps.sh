# The functions with which run.sh runs its commands. They use its $exp, $nj, $stage and $stop_stage.

die() {
  echo "Error: $*" >&2
  exit 1
}

# stage NUMBER TITLE: finish the stage before, and begin this one, or stop if it is past the last.
stage() {
  finish
  current=$1
  ((current <= stop_stage)) || exit 0
  ((current < stage)) || [[ $quiet ]] || echo "Stage $current, $2. Logs: $exp/log/stage$current" >&2
}

# step FOLDER COMMAND...: run a command that writes into FOLDER, beside at most $nj - 1 others.
# FOLDER/command.txt then holds the command. The step is skipped while that file is up to date.
# `needs=FILE step ...` names an input that is not among the command's arguments.
step() {
  local folder=$1 line name log
  shift
  line=$(printf '%q ' "$@")
  if [[ $(cat "$folder/command.txt" 2>/dev/null) == "$line" ]]; then
    if ((current < stage)) || ! has_newer_input "$folder" "$@" "${needs:-}"; then return; fi
  fi
  ((current >= stage)) || die "$folder: stage $current has not run with these settings"
  name=${folder#"$exp"/}
  log=$exp/log/stage$current/${name//\//-}.log
  mkdir -p "${log%/*}"
  rm -f "$folder/command.txt"
  wait_for_fewer_than "$nj"
  echo "# $line" >"$log"
  "$@" >>"$log" 2>&1 &
  running[$!]=$folder lines[$!]=$line logs[$!]=$log
}

# logged NAME COMMAND...: run a command now, whatever has run before, and keep what it prints.
logged() {
  mkdir -p "$exp/log/stage$current"
  "${@:2}" | tee "$exp/log/stage$current/$1.log"
}

# finish: wait for all steps, because the next ones read what they write.
finish() { wait_for_fewer_than 1; }

has_newer_input() {
  local folder=$1 path
  shift
  for path; do
    [[ $path == */* && -e $path && $path != "$folder" && $path != "$folder"/* ]] || continue
    [[ -z $(find -L "$path" -newer "$folder/command.txt" -print -quit) ]] || return 0
  done
  return 1
}

wait_for_fewer_than() {
  local pid
  while ((${#running[@]} >= $1)); do
    sleep 0.1
    for pid in "${!running[@]}"; do
      if kill -0 "$pid" 2>/dev/null; then continue; fi
      if ! wait "$pid"; then
        tail -n 15 "${logs[pid]}" >&2
        die "a step of stage $current failed; its log is ${logs[pid]}"
      fi
      echo "${lines[pid]}" >"${running[pid]}/command.txt"
      unset "running[pid]"
    done
  done
}

running=() lines=() logs=() # By the process id of each running step.
trap 'kill "${!running[@]}" 2>/dev/null || true' EXIT

mkdir -p "$exp"
if command -v flock >/dev/null; then
  exec 8>"$exp/.lock"
  flock -n 8 || die "$exp: another run is using it; wait, or choose another --exp-dir"
fi
