#!/bin/bash
# One study on many ranks:  sbatch slurm/study.sbatch STUDY TABLE.h5 [options of screener run]
# If the job ends early, submit it again: it carries on.
#SBATCH --job-name=screener
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=08:00:00

set -euo pipefail
study=$1 table=$2
shift 2

# Load the cluster's MPI, and activate the environment that holds screener, here.

exec mpiexec -n "$SLURM_NTASKS" screener run "$study" -o "$table" "$@"
