"""Makes the virtual environment that a command needs, and runs the command inside it.

This runs under the machine's own Python, so it imports the standard library alone.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
OLDEST_PYTHON = (3, 11)

# By command, the files of requirements/ that it needs besides base.txt.
EXTRAS = {"report": ["ecp5"], "bitstream": ["ecp5"], "test": ["test"], "lint": ["lint"]}


def cache_folder() -> Path:
    """A folder of the user's own, since the source may be read-only."""
    cache = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (cache if cache.is_absolute() else Path.home() / ".cache") / "dumbnet" / "gateware"


def prepare(groups: list[str]) -> Path:
    """Returns an environment that holds these groups of requirements."""
    pins = b"".join(path.read_bytes() for path in sorted((ROOT / "requirements").glob("*.txt")))
    key = hashlib.sha256(pins + f"{sys.base_prefix} {sys.version}".encode()).hexdigest()[:16]
    environment = cache_folder() / f"venv-{key}"
    environment.parent.mkdir(parents=True, exist_ok=True)

    with environment.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        # A marker is written last, so that an install that was interrupted is done again.
        if not (environment / "base.installed").exists():
            shutil.rmtree(environment, ignore_errors=True)
            attempt(
                [sys.executable, "-m", "venv", str(environment)],
                "Python cannot make a virtual environment; install that with: "
                "sudo apt-get install python3-venv",
            )
        for group in groups:
            marker = environment / f"{group}.installed"
            if not marker.exists():
                print(f"installing Python packages ({group}) in {environment}", file=sys.stderr)
                pip = [str(environment / "bin" / "python"), "-m", "pip", "--disable-pip-version-check"]
                attempt(
                    [*pip, "install", "--quiet", "-r", str(ROOT / "requirements" / f"{group}.txt")],
                    "pip failed; the first use needs to reach a Python package index",
                )
                marker.touch()
    return environment


def attempt(command: list[str], complaint: str) -> None:
    if subprocess.run(command, stdin=subprocess.DEVNULL, stdout=sys.stderr, check=False).returncode != 0:
        sys.exit(f"error: {complaint}")


def main(arguments: list[str]) -> None:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("error: python3 is older than 3.11; put a newer one first on PATH")
    extras = EXTRAS.get(arguments[0], []) if arguments else []
    if "--long" in arguments:
        extras = [*extras, "ecp5"]
    try:
        programs = prepare(["base", *extras]) / "bin"
    except OSError as error:
        sys.exit(
            f"error: cannot make a virtual environment: {error}; set XDG_CACHE_HOME to a writable folder"
        )

    os.environ.update(
        PATH=f"{programs}{os.pathsep}{os.environ.get('PATH', '')}",
        PYTHONPATH=str(ROOT),
        # The pinned Yosys, whatever else is installed, so that everyone gets the same Verilog.
        AMARANTH_USE_YOSYS="builtin",
    )
    python = str(programs / "python")
    os.execv(python, [python, "-P", "-m", "dumbnet_gateware", *arguments])


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
