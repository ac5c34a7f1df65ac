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
      -v | --verbose) verbose=1 ;;
      --tune) tune=1 ;;
      --*=*) set -- "" "${1%%=*}" "${1#*=}" "${@:2}" ;;
      --corpus | --corpus-dir | --rir-dir | --noise-dir | --exp-dir | --config | --stage | \
        --stop-stage | --nj | --systems | --ctc-steps | --seed)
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

quiet='' verbose=''
parse_options "$@"
corpus=$(tr '[:upper:]' '[:lower:]' <<<"$corpus")
if [[ -z $nj ]]; then
  nj=$(env -u OMP_NUM_THREADS nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
  nj=$((nj < 8 ? nj : 8))
fi
[[ $stage =~ ^[0-6]$ && $stop_stage =~ ^[0-9]+$ && $stage -le $stop_stage ]] ||
  refuse "stages run from 0 to 6, in order"
[[ $nj =~ ^[1-9][0-9]*$ ]] || refuse "--nj must be a positive number, not $nj"
[[ $seed =~ ^[0-9]+$ ]] || refuse "--seed must be a whole number, not $seed"
[[ $ctc_steps =~ ^([1-9][0-9]+)?$ ]] || refuse "--ctc-steps must be at least 10, not $ctc_steps"
[[ $systems =~ ^(all|gmm|ctc)$ ]] || refuse "--systems must be all, gmm or ctc, not $systems"
[[ $corpus =~ ^(demo|tidigits|an4|fsdd|librispeech)$ ]] || refuse "no such corpus: $corpus"
[[ $corpus == demo || $corpus_dir ]] || refuse "--corpus $corpus needs --corpus-dir"
[[ $corpus != demo || -z $corpus_dir ]] || refuse "--corpus-dir needs --corpus, to say which it is"
for name in corpus_dir rir_dir noise_dir; do
  [[ ${!name} ]] || continue
  [[ -d ${!name} ]] || refuse "${!name}: no such folder"
  printf -v $name %s "$(CDPATH='' cd -- "${!name}" && pwd)"
done
if [[ $tune ]]; then systems=ctc; fi
