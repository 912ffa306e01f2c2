"""Reading feeder models in the formats that planners hold them in: OpenDSS, MATPOWER and pandapower.

`formats.read_feeder` is the way in. It returns a `feeder.Feeder`, which solves the pre-event power flow with a study's
microgrids connected. The result is a linear network, in which every load is a constant admittance.
"""
