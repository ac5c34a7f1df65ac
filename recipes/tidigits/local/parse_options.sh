# Reads run.sh's options into its variables: `--rir-dir DIR` and `--rir-dir=DIR` both set $rir_dir.

refuse() {
  printf '%s\n\nError: %s\n' "$usage" "$*" >&2
  exit 2
}

parse_options() {
  local name
  while (($#)); do
    case $1 in
      -h | --help) echo "$usage" && exit 0 ;;
      -q | --quiet) quiet=1 ;;
      -v | --verbose) ;; # The logs always have the details.
      --tune) tune=1 ;;
      --*=*) set -- "" "${1%%=*}" "${1#*=}" "${@:2}" ;;
      --corpus | --corpus-dir | --rir-dir | --noise-dir | --exp-dir | --config | --stage | \
        --stop-stage | --nj | --systems | --ctc-steps)
        (($# > 1)) || refuse "$1 needs a value"
        name=${1#--}
        printf -v "${name//-/_}" %s "$2"
        shift
        ;;
      *) refuse "no such option: $1" ;;
    esac
    shift
  done
}

quiet=''
parse_options "$@"
corpus=$(tr '[:upper:]' '[:lower:]' <<<"$corpus")
if [[ -z $nj ]]; then
  nj=$(env -u OMP_NUM_THREADS nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
  nj=$((nj < 8 ? nj : 8))
fi
[[ $stage =~ ^[0-6]$ && $stop_stage =~ ^[0-9]+$ && $stage -le $stop_stage ]] ||
  refuse "stages run from 0 to 6, in order"
[[ $nj =~ ^[1-9][0-9]*$ ]] || refuse "--nj must be a positive number, not $nj"
[[ $ctc_steps =~ ^[1-9][0-9]+$ ]] || refuse "--ctc-steps must be at least 10, not $ctc_steps"
[[ $systems =~ ^(all|gmm|ctc)$ ]] || refuse "--systems must be all, gmm or ctc, not $systems"
[[ $corpus == demo || $corpus_dir ]] || refuse "--corpus $corpus needs --corpus-dir"
[[ $corpus != demo || -z $corpus_dir ]] || refuse "--corpus-dir needs --corpus, to say which it is"
for folder in "$corpus_dir" "$rir_dir" "$noise_dir"; do
  [[ -z $folder || -d $folder ]] || refuse "$folder: no such folder"
done
if [[ $tune ]]; then systems=ctc; fi
