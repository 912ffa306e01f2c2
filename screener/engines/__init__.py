"""Where contingencies are computed: local processes or MPI ranks."""
