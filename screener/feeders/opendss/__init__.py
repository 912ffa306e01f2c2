"""Reading OpenDSS models, and solving them with the OpenDSS engine (through the package opendssdirect.py).

`feeder.OpenDssFeeder` is the way in. `script` filters the model's files into commands, `compiling` gives those to an
engine, `circuit` reads the engine's circuit as a per-unit network, and `power_flow` solves it with the microgrids.
"""
