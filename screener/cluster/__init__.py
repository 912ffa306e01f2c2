"""Studies as Slurm jobs."""
