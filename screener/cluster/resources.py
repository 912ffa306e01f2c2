"""What a study asks of Slurm, as `#SBATCH` lines."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from screener.errors import InputError

_NAME = re.compile(r"[\w.,+@-]+", re.ASCII)
_MEMORY = re.compile(r"[1-9][0-9]*[KMGT]?", re.IGNORECASE)
_OPTION = re.compile(r"--[a-z][a-z-]*(=[^\x00-\x1f\x7f\"\\]+)?")
_TIME = re.compile(r"(?:([0-9]+)-)?([0-9]+(?::[0-9]+){0,2})")
_MERGE_MINUTES = 60


def minutes_of(time: str) -> int:
    """A time limit in one of Slurm's six notations, rounded up as Slurm does."""
    match = _TIME.fullmatch(time)
    if match:
        parts = [int(part) for part in match[2].split(":")]
        units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
        if seconds := 86_400 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False)):
            return math.ceil(seconds / 60)
    raise InputError(f"--time must be minutes, hours:minutes:seconds or days-hours, and above zero; {time!r} is not")


@dataclass(frozen=True)
class Resources:
    """Those of the command `submit`."""

    account: str | None
    partition: str | None
    time: str
    nodes: int | None
    ranks: int | None
    memory: str
    shards: int | None
    requeues: int
    sbatch_options: Sequence[str]

    def __post_init__(self) -> None:
        for name, pattern, what in (
            ("account", _NAME, "a name of letters, digits and _.,+@-"),
            ("partition", _NAME, "a name of letters, digits and _.,+@-"),
            ("memory", _MEMORY, "an amount such as 1500M or 2G"),
        ):
            if (value := getattr(self, name)) is not None and not pattern.fullmatch(value):
                raise InputError(f"--{name} must be {what}, not {value!r}")
        for name, least in (("nodes", 1), ("ranks", self.nodes or 1), ("shards", 1), ("requeues", 0)):
            if (value := getattr(self, name)) is not None and not (isinstance(value, int) and value >= least):
                raise InputError(f"--{name} must be a whole number of at least {least}, not {value!r}")
        for option in self.sbatch_options:
            if not _OPTION.fullmatch(option):
                raise InputError(f'--sbatch-option must look like --qos=night, without " or \\; {option!r} does not')
        minutes_of(self.time)

    def _common(self) -> list[str]:
        named = {"account": self.account, "partition": self.partition}
        own = [re.sub("=(.*)", r'="\1"', option) for option in self.sbatch_options]
        return [f"--{name}={value}" for name, value in named.items() if value] + own

    def _size(self) -> list[str]:
        ranks = self.ranks or (1 if self.shards and not self.nodes else None)
        if ranks is None:
            return [f"--nodes={self.nodes or 1}", "--exclusive"]
        return [f"--nodes={self.nodes}"] * bool(self.nodes) + [f"--ntasks={ranks}", f"--mem-per-cpu={self.memory}"]

    def for_study(self, name: str) -> list[str]:
        """The directives of the job that screens."""
        warning_s = min(max(minutes_of(self.time) * 6, 20), 300)
        return [
            f"--job-name={name}",
            *self._size(),
            *[f"--array=1-{self.shards}"] * bool(self.shards),
            f"--time={self.time}",
            f"--signal=B:USR1@{warning_s}",
            "--requeue",
            "--open-mode=append",
            "--output=" + ("study-%A_%a.log" if self.shards else "study-%j.log"),
            *self._common(),
        ]

    def for_merge(self, name: str) -> list[str]:
        """Those of the job that publishes."""
        minutes = min(minutes_of(self.time), _MERGE_MINUTES)
        size = ["--ntasks=1", f"--mem={self.memory}", f"--time={minutes}"]
        return [f"--job-name={name}-merge", *size, "--output=merge-%j.log", *self._common()]
