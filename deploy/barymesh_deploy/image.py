"""The one image: its name, and what to build it from."""

from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from barymesh.formats.images.names import NIBABEL, TIFF
from barymesh.job import schema
from barymesh.job.disclosing import epsilons_of
from barymesh.job.load import Job
from barymesh_deploy.rendering import Files

BASE = "python:3.11-slim-bookworm"
"""The Dockerfile's default."""

_PACKAGES = {
    "files": "barymesh_files",
    "core": "barymesh",
    "proto": "barymesh_proto",
    "agent": "barymesh_agent",
    "coordinator": "barymesh_coordinator",
    "federation": "barymesh_federation",
    "deploy": "barymesh_deploy",
    "cli": "barymesh_cli",
}
_RECIPE = ("Dockerfile", "pyproject.toml", "constraints.txt", "README.md")
_EXTRAS = {
    "excel": (".xlsx", ".xlsm"),
    "fcs": (".fcs", ".lmd"),
    "netcdf": (".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5"),
    "nifti": tuple(suffix for suffixes in NIBABEL.values() for suffix in suffixes),
    "parquet": (".parquet", ".pq"),
    "stats": (".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt"),
    "tiff": TIFF,
}


def extras_for(job: Job) -> list[str]:
    """The optional packages that this job's agents need. The image leaves out the others."""
    names = {p.name.lower() for k in range(len(job.names)) for p in job.files(k).values()}
    extras = [extra for extra, ends in _EXTRAS.items() if any(n.endswith(ends) for n in names)]
    if any(isinstance(agent.measure, schema.DistributionSpec) for agent in job.spec.agents):
        extras.append("scipy")
    if any(epsilons_of(job)):
        extras.append("privacy")
    return sorted(extras)


def default_name(extras: list[str]) -> str:
    return "-".join([f"barymesh:{version('barymesh')}", *extras])


def is_checkout(folder: Path) -> bool:
    return (folder / "Dockerfile").is_file() and (folder / "cli/barymesh_cli").is_dir()


def checkout_around(out: Path) -> str | None:
    """The relative path to the checkout, if the folder is its root or one of its examples."""
    if is_checkout(out):
        return "."
    above = out.resolve().parent
    return "../.." if above.name == "examples" and is_checkout(above.parent) else None


def build_context() -> Files:
    """The running barymesh, laid out as a checkout, also if it was installed from a wheel."""
    here = Path(__file__).parent
    home = here.parents[1] if is_checkout(here.parents[1]) else here / "recipe"
    files: Files = {name: home / name for name in _RECIPE}
    files |= {f"wheels/{wheel.name}": wheel for wheel in sorted(home.glob("wheels/*.whl"))}
    for folder, package in _PACKAGES.items():
        spec = find_spec(package)
        assert spec is not None
        root = Path(str(spec.origin)).parent
        for path in sorted(root.rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts and path.parent != home:
                files[f"{folder}/{package}/{path.relative_to(root).as_posix()}"] = path
    return files
