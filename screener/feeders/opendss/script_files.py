"""Finding the files that an OpenDSS script names: further scripts, data files and bus coordinates.

OpenDSS looks for files in a current directory, which commands such as `Redirect`, `Compile` and `CD` change.
`script.Script` follows that directory in a `ScriptFiles`, so that the process's own working directory never changes.

An `origin` is the file and line that a name came from. Error messages start with it.
"""

from collections.abc import Sequence
from pathlib import Path

from screener.errors import InputError
from screener.feeders.files import FileSet, find_file
from screener.feeders.opendss.syntax import Parameter

MAX_REDIRECT_DEPTH = 32  # files that redirect to one another in a chain

_MAX_NAME_LENGTH = 255  # a file system raises an error when it is asked about a longer name
_CHARACTERS_THAT_END_A_PATH = '"}\n\r'  # the engine is given a data file as {file="path"}, on one line


class ScriptFiles(FileSet):
    """The files of an OpenDSS model, with the directory in which the next one is sought."""

    def __init__(self, master_file: Path) -> None:
        super().__init__(master_file)
        self.directory = master_file.parent

    def change_directory(self, name: str) -> None:
        """Follow `CD` or `Set DataPath`.

        Models often name a directory that exists only on their author's machine. That is ignored, so that files are
        still sought beside the script.
        """
        directory = self.directory / name.replace("\\", "/")
        if len(name) < _MAX_NAME_LENGTH and directory.is_dir():
            self.directory = directory

    def find(self, name: str, origin: str) -> Path:
        """Return the file of this name, whose extension may be left out if it is `.dss`."""
        for candidate in (name, name + ".dss"):
            path = find_file(self.directory, candidate)
            if path is not None:
                return path
        raise InputError(f"{origin}: there is no file {name[:200]!r} in {self.directory}")

    def find_script(self, arguments: Sequence[Parameter], origin: str) -> Path:
        """Return the file that the arguments of `Redirect` or `Compile` name."""
        name_with_spaces = " ".join(argument.value for argument in arguments)  # in case it lacks its quotes
        return find_file(self.directory, name_with_spaces) or self.find(arguments[0].value, origin)

    def find_data_file(self, name: str, origin: str) -> Path:
        """Return the full path of a file that the engine will open itself, such as a load shape, and hash the file."""
        path = self.find(name, origin).resolve()
        if any(character in str(path) for character in _CHARACTERS_THAT_END_A_PATH):
            raise InputError(f"{origin}: OpenDSS cannot open a path with a quote or a brace in it: {path}")
        self.content(path)  # reading the file records its hash
        return path
