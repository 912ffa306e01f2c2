"""The `screener` command, with contingencies that misbehave on request: `python tests/faulty.py run …`.

$FAULTS is a JSON object that gives a contingency's id one of these faults. They are faults of the software, not of the
feeder. Each happens in the worker's child process, whose parent is the worker itself (under MPI, a rank).

    raise              raise an exception
    crash              die of a segmentation fault
    hang               sleep for hours
    kill the rank      kill the parent
    freeze the rank    suspend the parent, so that it falls silent
    wait for:PATH      write the parent's process id and the Slurm job's id to PATH.waiting, and screen once PATH exists

The imports of `screener` are inside the functions, so that the master does not load torch.
"""

import json
import os
import signal
import sys
import time
from pathlib import Path


def prepare(inputs):
    """Get ready as the real task does. A worker's process calls this by name."""
    from screener.batch import screening_task

    screening_task.prepare(inputs)


def screen(inputs, item):
    """Commit the contingency's fault, if it has one, and then screen it as usual."""
    from screener.batch.screening_task import screen_contingency

    faults = json.loads(os.environ["FAULTS"])
    fault, _, path = faults.get(item.contingency.id, "").partition(":")
    match fault:
        case "raise":
            raise ZeroDivisionError("as asked")
        case "crash":
            os.kill(os.getpid(), signal.SIGSEGV)
        case "hang":
            time.sleep(10_000)
        case "kill the rank":
            os.kill(os.getppid(), signal.SIGKILL)
        case "freeze the rank":
            os.kill(os.getppid(), signal.SIGSTOP)
        case "wait for":
            Path(f"{path}.waiting").write_text(f"{os.getppid()} {os.environ.get('SLURM_JOB_ID')}")
            while not Path(path).exists():
                time.sleep(0.05)
    return screen_contingency(inputs, item)


if __name__ == "__main__":
    from screener.batch.run import Master
    from screener.cli.main import main

    Master.task = "faulty:screen"
    sys.exit(main())
