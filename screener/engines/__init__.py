"""Where contingencies are computed: local processes, MPI ranks or Dask workers."""
