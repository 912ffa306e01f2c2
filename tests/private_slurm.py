"""A real Slurm for the tests: two unequal nodes with hardware threads, and one partition called `night`.

Each node, and the login machine with Slurm's controller, has a network, a host name and a /dev/shm of its own. Virtual
cables join these three to each other and to nothing else, so they cannot meet any other Slurm on this machine. All
other files are shared, as on a cluster. Tests use it as `with private_slurm() as slurm:`.
"""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from support import unavailable, until

PATH = os.environ["PATH"] + ":/usr/sbin:/sbin"  # with the daemons' directories
ADDRESSES = {"login": "192.0.2.1", "big": "192.0.2.2", "small": "192.0.2.3"}  # from a range that is never routed
CORES = {"big": 2, "small": 1}  # each core has two hardware threads, and Slurm calls each of those a CPU
INTERFACE = "eth0"  # every machine's name for the cluster's network
RESTART_DELAY_S = 1.1  # slurmd kills a job that starts again within the second in which it ended
CONFIGURATION = """
ClusterName=private
SlurmctldHost=login
SlurmUser=root
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}
SlurmdSpoolDir={home}/%n
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/%n.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=100
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
MailProg=/bin/true
NodeName=big Sockets=1 CoresPerSocket={cores[big]} ThreadsPerCore=2 RealMemory=8000
NodeName=small Sockets=1 CoresPerSocket={cores[small]} ThreadsPerCore=2 RealMemory=4000
PartitionName=night Nodes=ALL Default=YES
"""


class Machine:
    """The login machine or a node: a set of namespaces, which a sleeping process keeps in being."""

    def __init__(self, name, home):
        script = f"""
            hostname {name}
            mount --bind {home}/hosts /etc/hosts
            mount -t tmpfs tmpfs /dev/shm
            ip link set lo up
            echo
            exec sleep infinity
        """
        command = ["unshare", "--net", "--mount", "--uts", "--ipc", "sh", "-ec", script]
        self.holder = subprocess.Popen(command, stdout=subprocess.PIPE, env={"PATH": PATH})
        with self.holder.stdout:
            assert self.holder.stdout.readline()
        self.network = Path(f"/proc/{self.holder.pid}/ns/net").readlink()
        self.daemons = []
        # Put before any command, these words run it on this machine, in the same directory.
        # The directory is looked up anew in there. One that is carried in has no path, on which OpenDSS crashes.
        enter = f'exec nsenter --target={self.holder.pid} --net --mount --uts --ipc env --chdir="$(pwd -P)" "$@"'
        self.inside = ["sh", "-c", enter, "sh", f"SLURM_CONF={home}/slurm.conf", f"PATH={PATH}"]

    def shell(self, script):
        subprocess.run([*self.inside, "sh", "-ec", script], check=True)

    def start(self, *command):
        self.daemons.append(subprocess.Popen([*self.inside, *command], stderr=subprocess.DEVNULL))

    def processes(self):
        """Return the ids of all that was started on this machine, and still runs."""
        found = []
        for pid in psutil.pids():
            with suppress(OSError):  # it has just ended
                if pid != self.holder.pid and Path(f"/proc/{pid}/ns/net").readlink() == self.network:
                    found.append(pid)
        return found

    def cut_power(self):
        """End all of this machine's processes, with no time to save anything."""
        while pids := self.processes():
            for number in (signal.SIGSTOP, signal.SIGKILL):  # stopped first, so that none sees another die
                for pid in reversed(pids):  # children first, or the kernel would wake them as orphans
                    with suppress(ProcessLookupError):
                        os.kill(pid, number)
        while self.daemons:
            self.daemons.pop().wait()

    def close(self):
        self.cut_power()
        self.holder.kill()
        self.holder.wait()


class Slurm:
    """A running private Slurm. Calling it runs a command, such as squeue, against it and returns what that printed."""

    def __init__(self, machines):
        self.machines = machines  # by name
        self.inside = machines["login"].inside

    def __call__(self, *command):
        result = subprocess.run([*self.inside, *command], capture_output=True, text=True, check=False)
        return result.stdout.strip()

    def start_node(self, name):
        self.machines[name].start("slurmd", "-D", "-c", "-b")  # with no memory of any job, as after a reboot

    def restart_dead_node(self, name):
        """Have Slurm give up on a node, as it would after five minutes of silence, and then boot that again."""
        self("scontrol", "update", f"NodeName={name}", "State=DOWN", "Reason=silent")
        # A job that had requeued itself skips Slurm's two-minute wait now, and starts as soon as the node is back.
        time.sleep(RESTART_DELAY_S)
        self.start_node(name)
        self("scontrol", "update", f"NodeName={name}", "State=RESUME")

    def start_requeued_jobs(self):
        """Spare requeued jobs the two minutes for which Slurm holds them. Return whether the queue is empty."""
        lines = self("squeue", "--noheader", "--array", "--format=%i %t %r").splitlines()
        for line in lines:
            job, *state_and_reason = line.split()
            if state_and_reason == ["PD", "BeginTime"]:  # pending, because its start has been put off
                time.sleep(RESTART_DELAY_S)
                self("scontrol", "update", f"JobId={job}", "StartTime=now")
        return not lines

    def drain(self):
        """Wait for every job to end."""
        until(self.start_requeued_jobs, "the queue to empty")


def _require_tools():
    """Skip the test unless this machine can run a private Slurm."""
    tools = ("slurmctld", "slurmd", "sbatch", "munged", "unshare", "nsenter", "ip", "mount", "hostname")
    absent = [name for name in tools if not shutil.which(name, path=PATH)]
    if absent:
        unavailable(f"Slurm is not installed: there is no {', '.join(absent)}")
    probe = ["unshare", "--net", "--mount", "sh", "-c", "ip link add type veth && ip link add type bridge"]
    if os.geteuid() != 0 or subprocess.run(probe, env={"PATH": PATH}, check=False).returncode != 0:
        unavailable("a private Slurm needs root, and network namespaces with virtual cables and bridges")


def _write_configuration(home):
    """Fill an empty directory with Slurm's configuration, and with a new key for munge, which authenticates for it."""
    home.chmod(0o755)
    for node in CORES:
        (home / node).mkdir()
    (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, cores=CORES))
    hosts = {"localhost": "127.0.0.1", **ADDRESSES}
    (home / "hosts").write_text("".join(f"{address} {name}\n" for name, address in hosts.items()))
    (home / "munge.key").touch(0o600)
    (home / "munge.key").write_bytes(os.urandom(128))


def _connect(machines):
    """Lay a cable from each node to a bridge on the login machine, and give every machine its address."""
    login = machines["login"]
    login.shell(f"ip link add name {INTERFACE} type bridge")
    for node in CORES:
        cable = f"name to-{node} type veth peer name {INTERFACE} netns {machines[node].holder.pid}"
        login.shell(f"ip link add {cable}; ip link set to-{node} master {INTERFACE} up")
    for name, machine in machines.items():
        machine.shell(f"ip address add {ADDRESSES[name]}/24 dev {INTERFACE}; ip link set {INTERFACE} up")


@contextmanager
def private_slurm():
    """Start the daemons and yield a `Slurm`. Its jobs, daemons and files end with the block."""
    _require_tools()
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        _write_configuration(home)
        machines = {}
        for name in ADDRESSES:
            machines[name] = Machine(name, home)
            stack.callback(machines[name].close)
        _connect(machines)
        slurm = Slurm(machines)

        munge_files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        machines["login"].start("munged", "--foreground", "--force", f"--socket={home}/munge.socket", *munge_files)
        until((home / "munge.socket").exists, "munged")
        machines["login"].start("slurmctld", "-D")
        for node in CORES:
            slurm.start_node(node)
        until(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle", "Slurm to start", 60)
        yield slurm
