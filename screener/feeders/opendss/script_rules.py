"""The lists by which `script.Script` decides what becomes of an OpenDSS command, option or class.

Names are in full and in lower case. `Script` itself handles the commands that define objects or read files, such as
`New`, `Edit` and `Redirect`. Any other command or option that is not listed here, such as `Show` or `Export`, is passed
over and named in the feeder's notes.
"""

# Commands that change the circuit and take only names and numbers. They are given to the engine.
SIMPLE_COMMANDS = frozenset(
    {
        "open",
        "close",
        "enable",
        "disable",
        "calcvoltagebases",
        "setkvbase",
        "makebuslist",
        "reprocessbuses",
        "buildy",
        "init",
        "reset",
        "setloadandgenkv",
        "setbusxy",
    }
)

# Commands that stop the load. They would change the circuit in ways that cannot be followed, or they depend on meters
# and time series, which are left out.
REFUSED_COMMANDS = frozenset(
    {
        "allocateloads",
        "estimate",
        "capacity",
        "reduce",
        "remove",
        "makeposseq",
        "reconductor",
        "rephase",
        "obfuscate",
        "distribute",
        "newactor",
        "clone",
    }
)

# Commands whose first argument must be there: it names a file, a directory or an object.
COMMANDS_THAT_NEED_A_NAME = frozenset({"redirect", "compile", "cd", "new", "edit", "batchedit", "select"})

# Options of `Set` that affect the circuit or its power flow. They are given to the engine.
CIRCUIT_OPTIONS = frozenset(
    {
        "loadmodel",
        "loadmult",
        "genmult",
        "pricesignal",
        "year",
        "%growth",
        "voltagebases",
        "algorithm",
        "allowduplicates",
        "cktmodel",
        "basefrequency",
        "defaultbasefrequency",
        "frequency",
        "earthmodel",
        "longlinecorrection",
        "neglectloady",
        "controlmode",
        "allocationfactors",
        "cfactors",
    }
)

# Classes of objects that only measure the circuit, and can write files. They are left out.
METER_CLASSES = frozenset({"monitor", "energymeter", "sensor"})
