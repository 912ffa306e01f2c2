"""Reading pandapower networks, from JSON files or from those that pandapower ships.

`network.read_json` and `network.read_shipped` are the way in. `loading` gets the network safely, `conversion` has
pandapower compute its π sections, and `branches` and `injections` turn those into the parts of a balanced feeder.
"""
