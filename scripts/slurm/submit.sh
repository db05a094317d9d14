#!/usr/bin/env bash
# Submit one job for each participant, and a group job that starts when they have all ended.
#
#   [IMAGE=bids_physync.sif] scripts/slurm/submit.sh BIDS_DIR OUTPUT_DIR [FLAGS OF bids-physync...]
#
# Without IMAGE, the jobs run the bids-physync on PATH. PARTICIPANTS="01 02" submits only these.
# The time and memory stand in the two .sbatch files. Submit again to go on after a failure.
set -euo pipefail

fail() { echo "error: $*" >&2; exit 64; }

(($# >= 2)) || fail "usage: $0 BIDS_DIR OUTPUT_DIR [FLAGS...]"
[[ -d $1 ]] || fail "$1 is no folder."
[[ " $* " != *" --participant"[-_]"label"* ]] || fail 'choose participants with PARTICIPANTS="01 02".'
here=$(dirname "$0") data=$(realpath "$1") out=$(realpath -m "$2")
shift 2

read -ra labels <<< "${PARTICIPANTS:-}"
if ((${#labels[@]} == 0)); then
    for folder in "$data"/sub-*; do
        if [[ -d $folder && $folder != */sub-emptyroom ]]; then labels+=("${folder##*/}"); fi
    done
fi
((${#labels[@]})) || fail "$data has no sub-* folder."

app=(bids-physync)
if [[ -n ${IMAGE:-} ]]; then
    app=(singularity run --cleanenv --bind "$data:$data:ro" --bind "$out" "$(realpath "$IMAGE")")
fi
app+=("$data" "$out")

logs=$out/logs/slurm
mkdir -p "$logs"
list=$(mktemp "$logs/participants-XXXXXX.txt")  # fixed now, since the dataset may grow while jobs wait
printf '%s\n' "${labels[@]}" > "$list"

array=$(sbatch --parsable --array="1-${#labels[@]}" --output="$logs/participant-%A_%a.log" \
    "$here/participant.sbatch" "$list" "${app[@]}" participant "$@")
# afterany: one bad recording must not hold back the group, whose report says who is missing.
group=$(sbatch --parsable --dependency="afterany:${array%%;*}" --output="$logs/group-%j.log" \
    "$here/group.sbatch" "${app[@]}" group "$@")
echo "Submitted ${#labels[@]} participants as job $array and the group as job $group. Logs: $logs"
