"""Reading pandapower networks, from JSON files or from those that pandapower ships.

`network.read_json` and `network.read_shipped` are the way in. `loading` gets the network safely, with the help of
`saved_json`, `old_versions` and `characteristics`. `options` and `buses` check it. `conversion` has pandapower compute
its π sections, and `branches` and `injections` turn those into the parts of a balanced feeder. `solver` runs
pandapower's own power flow, against which that feeder is checked.
"""
