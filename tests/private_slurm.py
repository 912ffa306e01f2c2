"""A one-node Slurm in a network namespace of its own, where srun and mpiexec can reach nothing but loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

from support import unavailable, until

PATH = os.environ["PATH"] + ":/usr/sbin:/sbin"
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
    def __init__(self, pid, home):
        self.inside = ["nsenter", f"--target={pid}", "--net", "env", f"SLURM_CONF={home}/slurm.conf", f"PATH={PATH}"]

    def __call__(self, *command):
        return subprocess.run([*self.inside, *command], capture_output=True, text=True, check=False).stdout.strip()

    def drain(self):
        """Wait for every job, without the two minutes for which a requeued one is held."""

        def is_empty():
            jobs = [line.split() for line in self("squeue", "--noheader", "--array", "--format=%i %t %r").splitlines()]
            for job, *state in jobs:
                if state == ["PD", "BeginTime"]:
                    time.sleep(1.1)  # slurmd kills a job that starts again within the second in which it ended
                    self("scontrol", "update", f"JobId={job}", "StartTime=now")
            return not jobs

        until(is_empty, "the queue to empty")


@contextmanager
def private_slurm():
    tools = ("slurmctld", "slurmd", "sbatch", "munged", "unshare", "nsenter", "ip")
    if absent := [name for name in tools if not shutil.which(name, path=PATH)]:
        unavailable(f"Slurm is not installed: there is no {', '.join(absent)}")
    if os.geteuid() or subprocess.run(["unshare", "--net", "true"], check=False).returncode:
        unavailable("a private Slurm needs root, and network namespaces")
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        home.chmod(0o755)
        (home / "spool").mkdir()
        (home / "slurm.conf").write_text(CONFIGURATION.format(home=home, host=socket.gethostname().partition(".")[0]))
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))

        def start(*command, **options):
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, **options))
            stack.callback(process.terminate)
            return process

        script = "ip link set lo up && ip address add 127.0.0.2/8 dev lo && echo && exec sleep infinity"
        holder = start("unshare", "--net", "sh", "-c", script, stdout=subprocess.PIPE, env={"PATH": PATH})
        assert holder.stdout.readline()
        slurm = Slurm(holder.pid, home)
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        start(*slurm.inside, "munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files)
        until((home / "munge.socket").exists, "munged")
        start(*slurm.inside, "slurmctld", "-D")
        start(*slurm.inside, "slurmd", "-D")
        until(lambda: slurm("sinfo", "--noheader", "--format=%T") == "idle", "Slurm to start", 60)
        try:
            yield slurm
        finally:  # jobs outlive the daemons
            slurm("scancel", "--user=root")
            slurm.drain()
