"""A small OpenDSS model of our own, and elements of many kinds to add to it, for the tests of feeders and studies.

The 12.47 kV source is at bus s. Line a leads from there to bus a, and lines b and c from bus a to buses b and c.
A single-phase lateral leads from c to d. The loads are 900 kW at b, 600 kW in delta at c, and 100 kW at d.
"""

# A master file is HEAD (the circuit and its source), BODY (the lines and loads) and TAIL (the voltage bases).
HEAD = "clear\nnew circuit.t bus1=s basekv=12.47 pu=1.02 mvasc3=500 mvasc1=450\n"
BODY = """\
new linecode.c nphases=3 rmatrix=[.3 | .1 .3 | .1 .1 .3] xmatrix=[.9 | .4 .9 | .4 .4 .9] units=km
new line.a bus1=s bus2=a linecode=c length=2 units=km
new line.b bus1=a bus2=b linecode=c length=1 units=km
new line.c bus1=a bus2=c linecode=c length=1 units=km
new line.lateral bus1=c.1 bus2=d.1 phases=1 r1=.5 x1=.5 r0=.5 x0=.5
new load.b bus1=b kv=12.47 kw=900 kvar=300
new load.c bus1=c kv=12.47 kw=600 kvar=200 conn=delta
new load.d bus1=d.1 phases=1 kv=7.2 kw=100 kvar=30
"""
TAIL = "set voltagebases=[12.47, 0.48]\ncalcvoltagebases\n"


def model(directory, extra="", body=BODY, after=""):
    """Write Master.dss, and return its path. The commands `extra` come before the voltage bases, and `after` last."""
    path = directory / "Master.dss"
    path.write_text(HEAD + body + extra + "\n" + TAIL + after)
    return path


def _regulator_bank():
    """Return the commands that put three single-phase regulators at the start of line b."""
    commands = "edit line.b bus1=r\n"
    for phase in (1, 2, 3):
        name = f"r{phase}"
        commands += (
            f"new transformer.{name} phases=1 buses=[a.{phase} r.{phase}] kvs=[7.2 7.2] kvas=[2000 2000] xhl=.01\n"
            f"new regcontrol.{name} transformer={name} winding=2 vreg=124 ptratio=60\n"
        )
    return commands


# Commands to give to `model` as `extra`, by what they add to the feeder.
PARTS = {
    "plain": "",
    "a switch of 1e-8 ohms": (
        "new line.sw bus1=b bus2=e r1=1e-8 x1=0 r0=1e-8 x0=0 c1=0 c0=0\nnew load.e bus1=e kv=12.47 kw=50"
    ),
    "a series reactor": "edit line.a bus1=r\nnew reactor.r bus1=s bus2=r r=0.05 x=0.5",
    "an ungrounded secondary": (
        "new transformer.t buses=[b e] conns=[delta delta] kvs=[12.47 .48] kvas=[500 500] ppm=0\n"
        "new load.e bus1=e kv=.48 kw=200 conn=delta"
    ),
    "an isolated line": "new line.far bus1=x bus2=y c1=0 c0=0",
    "a bank of regulators": _regulator_bank(),
    "generation": (
        "new generator.g bus1=b kv=12.47 kw=300 pf=1\n"
        "new pvsystem.p bus1=c kv=12.47 kva=250 pmpp=200\n"
        "new storage.s bus1=a kv=12.47 kwrated=50 kwhrated=200 state=discharging"
    ),
}
