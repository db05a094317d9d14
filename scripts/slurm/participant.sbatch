#!/usr/bin/env bash
#SBATCH --job-name=physync-participant
#SBATCH --cpus-per-task=1
#SBATCH --mem=8G
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# One task of the array that submit.sh starts. Arguments: a file with one label a line, then the command.
set -euo pipefail

label=$(sed -n "${SLURM_ARRAY_TASK_ID}p" "$1")
shift
exec "$@" --participant-label "$label" --nprocs "$SLURM_CPUS_PER_TASK"
