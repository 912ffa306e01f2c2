"""A real Slurm for the tests: one node with three cores, and one partition called `night`.

It runs in a network namespace of its own, where srun and mpiexec can reach nothing but loopback. So it cannot meet any
other Slurm on the machine. Tests use it as `with private_slurm() as slurm:`.
"""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from support import unavailable, until

PATH = os.environ["PATH"] + ":/usr/sbin:/sbin"  # with the daemons' directories
CONFIGURATION = """
ClusterName=private
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName={host} NodeAddr=127.0.0.1 CPUs=3 RealMemory=8000
PartitionName=night Nodes=ALL Default=YES
"""


class Slurm:
    """A running private Slurm. Calling it runs a command, such as squeue, against it and returns what that printed."""

    def __init__(self, pid, home):
        # Put before any command, these words run it in the network namespace of process `pid`, with this Slurm.
        self.inside = ["nsenter", f"--target={pid}", "--net", "env", f"SLURM_CONF={home}/slurm.conf", f"PATH={PATH}"]

    def __call__(self, *command):
        result = subprocess.run([*self.inside, *command], capture_output=True, text=True, check=False)
        return result.stdout.strip()

    def drain(self):
        """Wait for every job to end, without the two minutes for which Slurm holds a requeued one."""

        def is_empty():
            lines = self("squeue", "--noheader", "--array", "--format=%i %t %r").splitlines()
            for line in lines:
                job, *state_and_reason = line.split()
                if state_and_reason == ["PD", "BeginTime"]:  # pending, because its start has been put off
                    time.sleep(1.1)  # slurmd kills a job that starts again within the second in which it ended
                    self("scontrol", "update", f"JobId={job}", "StartTime=now")
            return not lines

        until(is_empty, "the queue to empty")


def _require_tools():
    """Skip the test unless this machine can run a private Slurm."""
    tools = ("slurmctld", "slurmd", "sbatch", "munged", "unshare", "nsenter", "ip")
    absent = [name for name in tools if not shutil.which(name, path=PATH)]
    if absent:
        unavailable(f"Slurm is not installed: there is no {', '.join(absent)}")
    is_root = os.geteuid() == 0
    if not is_root or subprocess.run(["unshare", "--net", "true"], check=False).returncode != 0:
        unavailable("a private Slurm needs root, and network namespaces")


def _write_configuration(home):
    """Fill an empty directory with Slurm's configuration, and with a new key for munge, which authenticates for it."""
    home.chmod(0o755)
    (home / "spool").mkdir()
    short_host_name = socket.gethostname().partition(".")[0]
    (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, host=short_host_name))
    (home / "munge.key").touch(0o600)
    (home / "munge.key").write_bytes(os.urandom(128))


@contextmanager
def private_slurm():
    """Start the daemons and yield a `Slurm`. Its jobs, daemons and files end with the block."""
    _require_tools()
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        _write_configuration(home)

        def start(*command, **options):
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, **options))
            stack.callback(process.terminate)
            return process

        # A sleeping process keeps the namespace in being. It prints a line once loopback is up.
        script = "ip link set lo up && ip address add 127.0.0.2/8 dev lo && echo && exec sleep infinity"
        namespace_holder = start("unshare", "--net", "sh", "-c", script, stdout=subprocess.PIPE, env={"PATH": PATH})
        assert namespace_holder.stdout.readline()
        slurm = Slurm(namespace_holder.pid, home)

        munge_files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        start(*slurm.inside, "munged", "--foreground", "--force", f"--socket={home}/munge.socket", *munge_files)
        until((home / "munge.socket").exists, "munged")
        start(*slurm.inside, "slurmctld", "-D")
        start(*slurm.inside, "slurmd", "-D")
        until(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle", "Slurm to start", 60)
        try:
            yield slurm
        finally:  # jobs would outlive the daemons
            slurm("scancel", "--user=root")
            slurm.drain()
