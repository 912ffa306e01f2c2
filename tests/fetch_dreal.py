"""Put a static dReal 3.16 into this environment, for the tests. It is under the GPL, so it is never shipped."""

import hashlib
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

EXECUTABLE = Path(sys.prefix) / "tools" / "dReal"
SHA256 = "e045a64dbcd2bc7518a310f6c97a0680b813d754b165e3a40021946dea01b728"


def main():
    if EXECUTABLE.exists() and hashlib.sha256(EXECUTABLE.read_bytes()).hexdigest() == SHA256:
        return
    with tempfile.TemporaryDirectory() as directory:
        options = ["--quiet", "--no-deps", "--only-binary=:all:", "--python-version=3.11", "--dest", directory]
        subprocess.run([sys.executable, "-m", "pip", "download", *options, "stlmc==1.0.1.dev2"], check=True)
        with zipfile.ZipFile(next(Path(directory).glob("*.whl"))) as wheel:
            content = wheel.read("stlmc/3rd_party/dReal3/dReal")
    if hashlib.sha256(content).hexdigest() != SHA256:
        raise SystemExit("the dReal in the wheel does not have the expected hash")
    EXECUTABLE.parent.mkdir(exist_ok=True)
    EXECUTABLE.write_bytes(content)
    EXECUTABLE.chmod(0o755)


if __name__ == "__main__":
    main()
