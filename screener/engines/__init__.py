"""Engines: the ways to compute many tasks at once, on local processes, MPI ranks or a Dask cluster.

The *master* is the process that hands out tasks and collects their results. It works through an `engine.Engine`, which
`choice.open_engine` takes from `local`, `mpi` or `dask`. Whatever the engine, each task goes to a `worker.Worker`,
which has it computed in a child process. Nothing in this package knows about power systems.
"""
