"""`screener` with contingencies that misbehave as $FAULTS says: `python tests/faulty.py run …`."""

import json
import os
import signal
import sys
import time
from pathlib import Path


def prepare():
    from screener.batch import screening_task

    screening_task.prepare()


def screen(job, assignment):
    from screener.batch.screening_task import screen_contingency

    match json.loads(os.environ["FAULTS"]).get(assignment.event.id, "").partition(":"):
        case "raise", _, _:
            raise ZeroDivisionError("as asked")
        case "crash", _, _:
            os.kill(os.getpid(), signal.SIGSEGV)
        case "hang", _, _:
            time.sleep(10_000)
        case "kill the rank", _, _:
            os.kill(os.getppid(), signal.SIGKILL)
        case "freeze the rank", _, _:
            os.kill(os.getppid(), signal.SIGSTOP)
        case "wait for", _, path:
            Path(f"{path}.waiting").write_text(f"{os.getppid()} {os.environ.get('SLURM_JOB_ID')}")
            while not Path(path).exists():
                time.sleep(0.05)
    return screen_contingency(job, assignment)


if __name__ == "__main__":
    from screener.batch.run import Master
    from screener.cli.main import main

    Master.task = "faulty:screen"
    sys.exit(main())
