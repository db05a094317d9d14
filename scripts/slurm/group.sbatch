#!/usr/bin/env bash
#SBATCH --job-name=physync-group
#SBATCH --cpus-per-task=2
#SBATCH --mem=16G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# The group job that submit.sh starts. Arguments: the command.
set -euo pipefail

exec "$@" --nprocs "$SLURM_CPUS_PER_TASK"
