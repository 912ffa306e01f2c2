"""Running studies as jobs of Slurm, the batch scheduler of most clusters.

`submit` queues a study's jobs. It takes their sizes from `resources`, their batch scripts from `scripts`, and talks to
Slurm through `queue`. `sbatch_options` knows which of Slurm's options suit which job. `outdated_shards` makes room for
`--overwrite`. `status` says how far a study has come, whether or not Slurm runs it.
"""
