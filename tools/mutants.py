"""Mutation testing of the trusted code: `make mutants`, or `python tools/mutants.py [TEXT]` for some of them.

A *mutant* is the package with one small unsound change, such as a dropped term of a bound. The changes are listed in
`tools/mutants/*.toml`. Each is made in a scratch copy of the project, and the quick tests of the trusted code are run
on it. A mutant is *killed* if a test fails, and *survives* if none does. The exit status is 0 only if every survivor
has an entry `harmless` that says why the change cannot lead to a false proof, and no killed mutant has one.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import StrEnum
from importlib.util import cache_from_source
from pathlib import Path
from queue import SimpleQueue

ROOT = Path(__file__).parent.parent
LISTS = Path(__file__).parent / "mutants"

_COPIED = ("screener", "tests", "benchmarks", "jobs", "slurm", "results_schema", "pyproject.toml")
_TESTS_OF_TRUSTED_CODE = [
    "tests/batch/audit/test_tolerance.py",
    "tests/batch/test_proof_pieces.py",
    "tests/certificate",
    "tests/results/test_record.py",
    "tests/prove",
    "tests/dynamics",
]
_ALL_QUICK_TESTS = ["-m", "not slow", *_TESTS_OF_TRUSTED_CODE]
_ALL_PASSED, _SOME_FAILED, _NONE_SELECTED = 0, 1, 5  # exit statuses of pytest
_TIME_LIMIT_S = 900
# A test that fails with one of these shows that the change is not valid code, and says nothing of the tests.
_INVALID_CODE = re.compile(r"^E\s+[\w.]*(SyntaxError|IndentationError|NameError|ImportError|TypingError)", re.MULTILINE)

# Any change to the trusted code makes the product compile all its kernels again. That is needless, and slow, for a
# change to a file that holds no kernel. So in a scratch copy, the name of the kernels' cache comes from this variable.
_CACHE_VARIABLE = "MUTANT_KERNEL_CACHE"
_CACHE_OVERRIDE = f"\n\ndef _cache_name():\n    return os.environ['{_CACHE_VARIABLE}']\n"
_KERNEL_DECORATOR = re.compile(r"^@(compiled|inlined|intrinsic)", re.MULTILINE)


@dataclass(frozen=True)
class Mutant:
    """One change: the text `old`, which occurs once in a file of the package, becomes `new`."""

    file: str  # within screener/
    what: str
    old: str
    new: str
    harmless: str = ""  # for a known survivor: why it cannot lead to a false proof

    def __str__(self) -> str:
        return f"{self.file}: {self.what}"

    def changed_source(self, project: Path = ROOT) -> str:
        """The file's text with the change made. Raises ValueError if the file has outgrown this entry."""
        source = (project / "screener" / self.file).read_text(encoding="utf-8")
        if source.count(self.old) != 1:
            raise ValueError(f"{self}: its text occurs {source.count(self.old)} times, and must occur once")
        return source.replace(self.old, self.new)


class Fate(StrEnum):
    """What the tests made of a mutant."""

    KILLED = "killed"
    SURVIVED = "survived"
    INVALID = "invalid"  # the tests could not judge it


def listed_mutants() -> list[Mutant]:
    """Every mutant of the lists. A list maps each file's name to its changes."""
    mutants = []
    for path in sorted(LISTS.glob("*.toml")):
        for file, changes in tomllib.loads(path.read_text(encoding="utf-8")).items():
            mutants += [Mutant(file, **change) for change in changes]
    return mutants


def _scratch_copy(directory: Path) -> Path:
    """Copy what the tests need into a new directory."""
    directory.mkdir()
    for name in _COPIED:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, directory / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, directory)
    with (directory / "screener/jit.py").open("a", encoding="utf-8") as stream:
        stream.write(_CACHE_OVERRIDE)
    return directory


def _run_tests(copy: Path, selection: list[str], kernel_cache: str) -> Fate:
    """Run the tests that these arguments of pytest select, in a scratch copy, until the first failure."""
    environment = os.environ | {
        "PYTHONPATH": str(copy),
        "NUMBA_CACHE_DIR": str(copy / "kernels"),
        _CACHE_VARIABLE: kernel_cache,
    }
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # compiling the Python each time would double a short run
    command = [sys.executable, "-m", "pytest", "--exitfirst", "--quiet", "--tb=short", *selection]
    try:
        run = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True, timeout=_TIME_LIMIT_S)
    except subprocess.TimeoutExpired:
        return Fate.INVALID
    if run.returncode in (_ALL_PASSED, _NONE_SELECTED):
        return Fate.SURVIVED
    if run.returncode == _SOME_FAILED and not _INVALID_CODE.search(run.stdout):
        return Fate.KILLED
    print(run.stdout[-2000:], file=sys.stderr)
    return Fate.INVALID


def _selections(mutant: Mutant, *, needs_compiling: bool) -> list[list[str]]:
    """Ever larger sets of tests: those of the mutant's own file, of its folder, and of all trusted code."""
    file = Path(mutant.file)
    own_folder = Path("tests") / file.parent
    own_file = own_folder / f"test_{file.name}"
    markers = "not slow and not compiles" if needs_compiling else "not slow"
    selections = []
    if (ROOT / own_file).exists():
        selections.append(["-m", markers, str(own_file)])
    if file.parts[0] == "prove":
        selections.append(["-m", markers, str(own_folder)])
    return [*selections, _ALL_QUICK_TESTS]


def _forget_bytecode(source: Path) -> None:
    """Remove a file's cached bytecode. Python would take two changes of one size within a second for the same."""
    Path(cache_from_source(str(source))).unlink(missing_ok=True)


def _try_mutant(copy: Path, mutant: Mutant) -> Fate:
    """Make one change in a scratch copy, test it, and undo it."""
    target = copy / "screener" / mutant.file
    source = mutant.changed_source(copy)
    changes_a_constant = re.match(r"_?[A-Z][A-Z_]* = ", mutant.old) is not None  # a kernel may have it compiled in
    needs_compiling = changes_a_constant or _KERNEL_DECORATOR.search(source) is not None
    saved = shutil.copy2(target, copy / "saved.py")
    target.write_text(source, encoding="utf-8")
    _forget_bytecode(target)
    try:
        for selection in _selections(mutant, needs_compiling=needs_compiling):
            fate = _run_tests(copy, selection, "changed" if needs_compiling else "unchanged")
            if fate is not Fate.SURVIVED:
                return fate
        return Fate.SURVIVED
    finally:
        shutil.copy2(saved, target)  # with its time of change, by which numba knows its cached kernels
        _forget_bytecode(target)
        shutil.rmtree(copy / "kernels/changed", ignore_errors=True)


def try_mutants(mutants: list[Mutant], scratch: Path) -> list[Fate]:
    """The fate of each mutant. Each core works in a copy of its own, on which the tests must first pass unchanged."""
    workers = min(len(os.sched_getaffinity(0)), len(mutants))
    idle_copies = SimpleQueue[Path]()

    def prepare(number: int) -> None:
        copy = _scratch_copy(scratch / str(number))
        if _run_tests(copy, _ALL_QUICK_TESTS, "unchanged") is not Fate.SURVIVED:
            raise SystemExit("the tests fail without any change; run make check")
        idle_copies.put(copy)

    def try_in_idle_copy(mutant: Mutant) -> Fate:
        copy = idle_copies.get()
        try:
            fate = _try_mutant(copy, mutant)
        finally:
            idle_copies.put(copy)
        print(f"{fate:<9}{mutant}", file=sys.stderr, flush=True)
        return fate

    with ThreadPoolExecutor(workers) as threads:
        list(threads.map(prepare, range(workers)))
        return list(threads.map(try_in_idle_copy, mutants))


def report(mutants: list[Mutant], fates: list[Fate]) -> bool:
    """Print the counts and the survivors. Returns whether every mutant had the fate that its list expects."""
    print(f"{len(mutants)} changes: " + ", ".join(f"{fates.count(fate)} {fate}" for fate in Fate))
    all_as_expected = True
    for mutant, fate in zip(mutants, fates, strict=True):
        expected = Fate.SURVIVED if mutant.harmless else Fate.KILLED
        if fate is not expected:
            all_as_expected = False
            print(f"\nUNEXPECTED, {fate}: {mutant}")
        elif fate is Fate.SURVIVED:
            print(f"\nsurvived: {mutant}\n  harmless: {mutant.harmless}")
    return all_as_expected


def main(texts: list[str]) -> int:
    """Try the mutants whose file or description holds one of the texts, or all of them."""
    mutants = listed_mutants()
    if texts:
        mutants = [mutant for mutant in mutants if any(text in str(mutant) for text in texts)]
    if not mutants:
        raise SystemExit("no mutant's file or description holds that text")
    for mutant in mutants:
        mutant.changed_source()  # an entry that is out of date stops the run before it starts
    with tempfile.TemporaryDirectory(prefix="screener-mutants-") as scratch:
        fates = try_mutants(mutants, Path(scratch))
    return 0 if report(mutants, fates) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
