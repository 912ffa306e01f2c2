"""Reading an OpenDSS script as data.

The engine never sees a user's line. Each is parsed here, redirects are followed here, and what defines the
circuit is written out again with every command and property named in full. Whatever would write a file or
load a program is left out or refused.
"""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from screener.errors import InputError, suggestion
from screener.feeders.coordinates import read_coordinates
from screener.feeders.files import FileSet, locate
from screener.feeders.opendss import engine
from screener.feeders.opendss.syntax import Parameter, expand, parameters, statements

MAX_REDIRECT_DEPTH = 32
MAX_STATEMENTS = 2_000_000

SOLVE = "solve"


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# These change the circuit, and take only names and numbers.
_PASSED = _words(
    "open close enable disable calcvoltagebases setkvbase makebuslist reprocessbuses buildy init "
    "setloadandgenkv setbusxy"
)
_ARGUMENTS = ("object", "element", "terminal", "conductor", "bus", "kvll", "kvln", "x", "y")
# These would change the circuit in ways that cannot be followed, or depend on meters and time series.
_REFUSED = _words(
    "allocateloads estimate reduce remove makeposseq reconductor rephase obfuscate distribute newactor clone"
)
_OPTIONS = _words(
    "loadmodel loadmult genmult year %growth voltagebases algorithm allowduplicates cktmodel basefrequency "
    "defaultbasefrequency frequency earthmodel longlinecorrection neglectloady controlmode allocationfactors "
    "cfactors"
)
_PROGRAMS = _words("usermodel shaftmodel dynadll")
_OBSERVERS = _words("monitor energymeter sensor")
_OUTPUTS = _words("debugtrace action memorymapping")
_SWITCHES = _words("swtcontrol relay recloser fuse")  # their `action` opens or closes a branch
_FILE_PROPERTIES = _words("csvfile sngfile dblfile pqcsvfile")
_NAME = re.compile(r"[^\s,=!\"'()\[\]{}@]+")


class Command(NamedTuple):
    """Text for the engine, and where it came from."""

    text: str
    origin: str


class Script:
    """The commands of a model that define its circuit."""

    def __init__(self, entry: Path) -> None:
        self.files = FileSet(entry)
        self.skipped: Counter[str] = Counter()
        self.coordinates: dict[str, tuple[float, float]] = {}
        self._entry = entry
        self._directory = entry.parent
        self._reading: list[Path] = []
        self._variables: dict[str, Parameter] = {}
        self._active = ("", "")
        self._count = 0

    def commands(self) -> Iterator[Command]:
        """Each command in turn, through all redirects."""
        return self._read(self._entry)

    def _read(self, path: Path) -> Iterator[Command]:
        self._reading.append(path.resolve())
        self._directory = path.parent
        for number, words in statements(self.files.text(path)):
            origin = f"{path}, line {number}"
            self._count += 1
            if self._count > MAX_STATEMENTS:
                raise InputError(f"{origin}: the model has more than {MAX_STATEMENTS:,} statements")
            yield from self._statement(words, origin)
        self._reading.pop()

    def _statement(self, words: list[Parameter], origin: str) -> Iterator[Command]:
        first, *rest = (self._substitute(word) for word in words)
        if first.name:
            target, _, name = first.name.rpartition(".")
            if target:
                self._select(target, origin)
            yield from self._edit("edit", [first._replace(name=name), *rest], origin)
            return
        verb = expand(first.value, engine.commands())
        if verb is None:
            hint = suggestion(first.value, engine.commands())
            raise InputError(f"{origin}: {first.value[:60]!r} is not an OpenDSS command{hint}")
        if verb in _REFUSED:
            raise InputError(f"{origin}: {verb} is not supported; run it in OpenDSS, and load the saved circuit")
        if verb in ("redirect", "compile", "cd", "new", "edit", "batchedit", "select") and not rest:
            raise InputError(f"{origin}: {verb} needs a name")
        match verb:
            case "redirect" | "compile":
                yield from self._redirect(rest, origin, returns=verb == "redirect")
            case "new" | "edit" | "batchedit" | "select":
                self._select(rest[0].value, origin, pattern=verb == "batchedit")
                yield from self._edit(verb, rest[1:], origin) if verb != "select" else ()
            case "more" | "m" | "~":
                yield from self._edit("edit", rest, origin)
            case "set" | "solve":
                yield from self._set(rest, origin)
                yield from [Command(SOLVE, origin)] if verb == SOLVE else []
            case "clear" | "clearall":
                yield Command("clear", origin)
            case "cd":
                self._change_directory(rest[0].value)
            case "buscoords" | "latlongcoords":
                self._place_buses(verb, rest, origin)
            case "var":
                self._variables.update({word.name.lower(): word for word in rest})
            case _ if verb in _PASSED:
                yield from self._passed(verb, rest, origin)
            case _:
                self.skipped[verb] += 1

    def _place_buses(self, verb: str, words: list[Parameter], origin: str) -> None:
        """The file is not hashed and may be missing, because it only draws the map."""
        try:
            found = read_coordinates(self._file(words[0].value if words else "", origin))
        except InputError:
            self.skipped[f"{verb} without its file"] += 1
        else:
            self.coordinates |= {bus: (y, x) if verb == "latlongcoords" else (x, y) for bus, (x, y) in found.items()}

    def _substitute(self, word: Parameter) -> Parameter:
        match = re.match(r"(@[^.^]+)(.*)", word.value)
        if match and (known := self._variables.get(match[1].lower())):
            return Parameter(word.name, known.value + match[2], known.quote)
        return word

    def _change_directory(self, name: str) -> None:
        """A directory on the author's machine is ignored: files are then sought beside the script."""
        directory = self._directory / name.replace("\\", "/")
        if len(name) < 255 and directory.is_dir():
            self._directory = directory

    def _file(self, name: str, origin: str) -> Path:
        path = locate(self._directory, name) or locate(self._directory, name + ".dss")
        if path is None:
            raise InputError(f"{origin}: there is no file {name[:200]!r} in {self._directory}")
        return path

    def _redirect(self, words: list[Parameter], origin: str, *, returns: bool) -> Iterator[Command]:
        unquoted = " ".join(word.value for word in words)
        path = locate(self._directory, unquoted) or self._file(words[0].value, origin)
        if path.resolve() in self._reading:
            raise InputError(f"{origin}: the redirect to {path.name} forms a cycle")
        if len(self._reading) > MAX_REDIRECT_DEPTH:
            raise InputError(f"{origin}: redirects are nested deeper than the limit of {MAX_REDIRECT_DEPTH}")
        before = self._directory
        yield from self._read(path)
        self._directory = before if returns else path.parent

    def _select(self, target: str, origin: str, *, pattern: bool = False) -> None:
        kind, dot, name = target.partition(".")
        kind, name = (kind.lower(), name) if dot else (self._active[0], target)
        if kind != "circuit" and kind not in engine.classes():
            raise InputError(f"{origin}: {target[:60]!r} is of no OpenDSS class{suggestion(kind, engine.classes())}")
        if not name or '"' in name or (not pattern and "@" in name):
            raise InputError(f"{origin}: {target[:60]!r} is not a name that can be read")
        self._active = (kind, name)

    def _edit(self, verb: str, words: list[Parameter], origin: str) -> Iterator[Command]:
        kind, name = self._active
        if not kind:
            raise InputError(f"{origin}: there is no object to edit yet")
        if kind == "circuit":
            self._active = ("vsource", "source")
            if verb != "new":
                kind, name = self._active
        if kind in _OBSERVERS:
            self.skipped[kind] += verb == "new"
            return
        settings = " ".join(self._settings(self._active[0], words, origin))
        yield Command(f'{verb} "{kind}.{name}" {settings}', origin)

    def _settings(self, kind: str, words: list[Parameter], origin: str) -> Iterator[str]:
        names = engine.properties(kind)
        position = -1
        for word in words:
            name = expand(word.name, names) if word.name else next(iter(names[position + 1 :]), None)
            if name is None:
                what = f"property {word.name[:60]!r}" if word.name else f"place for {word.value[:60]!r}"
                raise InputError(f"{origin}: a {kind} has no {what}{suggestion(word.name, names)}")
            position = names.index(name)
            if name in _PROGRAMS and word.value.strip().lower() not in ("", "none"):
                raise InputError(f"{origin}: {name} would load a program, which a feeder file may not do")
            harmless = name == "action" and (kind in _SWITCHES or word.value[:1] in ("n", "N"))
            if name in _PROGRAMS or (name in _OUTPUTS and not harmless):
                self.skipped[name] += 1
            elif word.value.strip():
                yield f"{name}={self._value(name, word, origin)}"

    def _value(self, name: str, word: Parameter, origin: str) -> str:
        """The value, with any data file that it names found, hashed and given by its full path."""
        if name in _FILE_PROPERTIES:
            return f'"{self._data_file(word.value, origin)}"'
        inner = parameters(word.value) if "=" in word.value else []
        if inner and expand(inner[0].name, ("file", "sngfile", "dblfile")):
            rest = "".join(f" {part.name}={part.value}" for part in inner[1:] if _NAME.fullmatch(part.value))
            word = Parameter(name, f'{inner[0].name}="{self._data_file(inner[0].value, origin)}"{rest}', "{")
        return _checked(word, origin)

    def _data_file(self, name: str, origin: str) -> Path:
        path = self._file(name, origin).resolve()
        if set(str(path)) & set('"}\n\r'):
            raise InputError(f"{origin}: OpenDSS cannot open a path with a quote or a brace in it: {path}")
        self.files.content(path)
        return path

    def _set(self, words: list[Parameter], origin: str) -> Iterator[Command]:
        for word in words:
            option = expand(word.name, engine.options())
            if option in _OPTIONS:
                yield Command(f"set {option}={self._value(option, word, origin)}", origin)
            elif option == "datapath":
                self._change_directory(word.value)
            elif option in ("object", "element"):
                self._select(word.value, origin)
            elif word.value or word.name:
                self.skipped[f"set {option or word.name or word.value}"[:60]] += 1

    def _passed(self, verb: str, words: list[Parameter], origin: str) -> Iterator[Command]:
        if words and words[0].value.partition(".")[0].lower() in _OBSERVERS:
            return
        if any(word.name and not (_NAME.fullmatch(word.name) and expand(word.name, _ARGUMENTS)) for word in words):
            raise InputError(f"{origin}: the arguments of {verb} cannot be read")
        values = (f"{word.name}={_checked(word, origin)}".lstrip("=") for word in words)
        yield Command(" ".join([verb, *values]), origin)


def _checked(word: Parameter, origin: str) -> str:
    """The value as text that the engine will read back as this one value and no more."""
    text = word.written()
    if word.value.startswith("@") or parameters(f"x={text}") != [word._replace(name="x")]:
        raise InputError(f"{origin}: the value {word.value[:60]!r} cannot be read")
    return text
