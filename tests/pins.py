"""Do the pins have wheels on every platform that the README names? `python -m tests.pins`

pip judges markers by the interpreter that runs it, so they are resolved here for each target.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

from tests.known import ROOT

PYTHONS = ["3.11", "3.12", "3.13", "3.14"]
PLATFORMS = {
    ("linux", "x86_64"): [f"manylinux_2_{n}_x86_64" for n in (28, 27, 26, 17)],
    ("linux", "aarch64"): [f"manylinux_2_{n}_aarch64" for n in (28, 27, 26, 17)],
    ("darwin", "x86_64"): ["macosx_14_0_x86_64"],
    ("darwin", "arm64"): ["macosx_14_0_arm64"],
}


def complaint(python, system, machine, folder):
    """pip's, or None if it finds a wheel of every dependency."""
    target = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    kept = [f"{p.name}{p.specifier}" for p in pins if not p.marker or p.marker.evaluate(target)]
    (folder / "pins.txt").write_text("\n".join(kept))
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    command = [sys.executable, "-m", "pip", "install", "--dry-run", "--quiet", "--ignore-installed"]
    command += ["--only-binary", ":all:", "--target", folder, "--python-version", python]
    # pip would test it against this interpreter, and the wheels' tags say as much.
    command.append("--ignore-requires-python")
    command += [f"--platform={tag}" for tag in PLATFORMS[system, machine]]
    done = subprocess.run(
        [*command, "-c", folder / "pins.txt", *needs], capture_output=True, text=True
    )
    return done.stderr if done.returncode else None


if __name__ == "__main__":
    failed = False
    with tempfile.TemporaryDirectory() as scratch:
        for python in sys.argv[1:] or PYTHONS:
            for platform in PLATFORMS:
                found = complaint(python, *platform, Path(scratch))
                print(python, *platform, found or "has wheels", flush=True)
                failed |= found is not None
    sys.exit(failed)
