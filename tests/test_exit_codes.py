"""A real agent that fails says so in one line, with the documented code.

`make test-debian-python` runs these on Python 3.11.2 too, where an exception that is raised inside
`except*` comes out wrapped in a group. They may import no more than barymesh itself needs.
"""

import socket

import pytest

from tests.processes import Rig, small_job


@pytest.fixture
def rig(tmp_path):
    with Rig(small_job(tmp_path, names="ab"), tmp_path) as rig:
        yield rig


def ending(rig):
    """Agent a's exit code, and its one line that is no ordinary log record."""
    code, log = rig.wait("a"), rig.log("a")
    assert "Traceback" not in log, log
    [line] = [line for line in log.splitlines() if line.split()[2:3] not in (["INFO"], ["WARNING"])]
    assert " ERROR " in line
    return code, line


def test_a_port_in_use(rig):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        rig.agent("a", "--listen", address)
        code, line = ending(rig)
    assert (code, address in line) == (2, True), line


def test_a_site_file_of_another_job(rig):
    site = rig.folder / "a.yaml"
    site.write_text(site.read_text().replace(rig.job.identity, "job-other"))
    rig.coordinator()
    rig.agent("a")
    code, line = ending(rig)
    assert (code, "job-other" in line) == (2, True), line


def test_a_coordinator_that_never_answers(rig):
    rig.agent("a", "--peer-deadline", "1")
    code, line = ending(rig)
    assert (code, rig.coordinator_address in line) == (4, True), line
