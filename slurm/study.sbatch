#!/bin/bash
# Screens one study, or as a job array one shard of it. `screener submit` fills this in; to use it by hand, edit the
# settings and run `sbatch study.sbatch`. It saves and requeues itself before its time limit.
#SBATCH --job-name=screener
#SBATCH --nodes=1
#SBATCH --exclusive
#SBATCH --time=08:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

set -eo pipefail

# Settings. Load modules and activate the environment here.
# The rest of the script runs `screener run` on every core of the job, and starts it again if it dies, up to 10 times
# in all. Each start carries on from the results that are stored. Values in parentheses are lists of words.
screener=(screener) # the command that starts the program
study=study.toml    # the study file to screen
table=table.h5      # the table to write
options=()          # further options of `screener run`, such as (--effort thorough)
launcher=(mpiexec)  # the command that starts the MPI processes (ranks); or (srun --mpi=pmix)
shards=0            # 0 for the whole study; N to screen it in N parts, with `sbatch --array=1-N`
requeues=5          # how often the job may put itself back in the queue as its time limit nears
# End of the settings.

ranks=${SLURM_NTASKS:-$((SLURM_CPUS_ON_NODE * SLURM_JOB_NUM_NODES))}
if ((shards > 0)); then
    table=$table.shards/$SLURM_ARRAY_TASK_ID-of-$shards.h5
    options+=(--shard "$SLURM_ARRAY_TASK_ID/$shards")
fi
command=("${screener[@]}" run "$study" --output "$table" "${options[@]}")
if ((ranks > 1)); then
    command=("${launcher[@]}" -n "$ranks" "${command[@]}")
else
    command+=(--workers 1)
fi
export SLURM_KILL_BAD_EXIT=1 # or srun does not notice a dead rank

# USR1 warns of the time limit. TERM comes with scancel, and with preemption, after which Slurm does the requeueing.
signal='' child=''
pass_on() {
    signal=$1
    [[ -z $child ]] || kill "-$1" "$child" 2>/dev/null || true
}
trap 'pass_on USR1' USR1
trap 'pass_on TERM' TERM

# A run that lost a rank starts again where it was. Bad input (status 2) would fail in the same way.
status=1
for _ in {1..10}; do
    [[ -z $signal ]] || break
    "${command[@]}" &
    child=$!
    while kill -0 "$child" 2>/dev/null; do wait "$child" || true; done # a signal ends a wait early
    wait "$child" && status=0 || status=$?
    ((status != 0 && status != 2)) || exit "$status"
done

if [[ $signal == USR1 ]] && ((${SLURM_RESTART_COUNT:-0} < requeues)); then
    echo "screener: the time limit is near; requeueing" >&2
    scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
fi
exit "$status"
