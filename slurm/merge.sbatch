#!/bin/bash
# Publishes what a study's jobs have finished, however they ended, and writes the report. It fails if a shard is
# missing. `screener submit` fills this in; to use it by hand, edit the settings and run
# `sbatch --dependency=afterany:JOB merge.sbatch`.
#SBATCH --job-name=screener-merge
#SBATCH --ntasks=1
#SBATCH --mem=2G
#SBATCH --time=01:00:00

set -eo pipefail

# Settings. Load modules and activate the environment here.
# Values in parentheses are lists of words.
screener=(screener) # the command that starts the program
source=table.h5     # the study job's output; or table.h5.shards, if a job array screened the study in parts (shards)
table=table.h5      # the table to write; its report gets the same name, with .html
options=()          # further options of `screener merge`, such as (--overwrite)
# End of the settings.

status=0
"${screener[@]}" merge "$source" --output "$table" "${options[@]}" || status=$?
if [[ -f $table ]]; then # also of a partial table
    "${screener[@]}" report "$table" || status=$?
fi
exit "$status"
