"""A job as one container for each party, through the Docker SDK.

Files go in and out as archives, so the engine may be on another machine.
"""

import hashlib
import io
import json
import os
import re
import signal
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

import docker
from docker.errors import BuildError, DockerException, ImageNotFound, NotFound
from docker.models.containers import Container
from docker.types import Mount

from barymesh.job.load import Job
from barymesh.result import load_result
from barymesh.results.result import RunResult, merge
from barymesh_cli import console
from barymesh_cli.exits import CommandError, Exit
from barymesh_deploy import conventions, image, site_data
from barymesh_deploy.rendering import Files
from barymesh_proto.network.authority import issue_all
from barymesh_proto.network.identity import FILES

_LABEL = "barymesh.run"
_POLL_SECONDS = 0.5
_MOST_RESTARTS = 20


def solve(job: Job, deadline: float, bar: console.ProgressBar, *, insecure: bool) -> RunResult:
    site_data.refuse_pairs(job)
    try:
        client = docker.from_env(timeout=600)
    except (DockerException, OSError):
        where = os.environ.get("DOCKER_HOST", "the default socket")
        raise CommandError(
            f"--containers: no Docker engine answers at {where}. Start one, set DOCKER_HOST, or "
            "drop --containers."
        ) from None
    with closing(client), tempfile.TemporaryDirectory() as scratch:
        run = _Run(client, job, Path(scratch))
        try:
            try:
                run.start(_image_for(client, job), deadline, insecure=insecure)
                run.supervise(bar)
                return run.collect()
            finally:
                run.remove()
        except (DockerException, OSError) as error:
            reason = getattr(error, "explanation", None) or error
            raise CommandError(f"--containers: the Docker engine failed: {reason}") from None


@contextmanager
def _archive(files: Files) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as stream:
        with tarfile.open(fileobj=stream, mode="w") as archive:
            for name, contents in files.items():
                own = io.BytesIO(contents.encode()) if isinstance(contents, str) else None
                with own or Path(contents).open("rb") as file:
                    entry = tarfile.TarInfo(name)
                    entry.size, entry.mode = file.seek(0, os.SEEK_END), 0o444
                    file.seek(0)
                    archive.addfile(entry, file)
        stream.seek(0)
        yield stream


def _image_for(client: docker.DockerClient, job: Job) -> str:
    """The user's image, or one of the running code, which is built once and then kept."""
    if name := os.environ.get("BARYMESH_IMAGE"):
        try:
            client.images.get(name)
        except ImageNotFound:
            raise CommandError(
                f"BARYMESH_IMAGE: the engine has no image {name}. Pull it, or unset the variable."
            ) from None
        return name
    extras, base = image.extras_for(job), os.environ.get("BARYMESH_BASE_IMAGE") or image.BASE
    with _archive(image.build_context()) as context:
        digest = hashlib.sha256(base.encode() + context.read()).hexdigest()[:12]
        name = f"{image.default_name(extras)}-{digest}"
        if not client.images.list(name):
            console.warn(f"building the image {name}, which is kept for later runs")
            context.seek(0)
            try:
                client.images.build(
                    fileobj=context,
                    custom_context=True,
                    tag=name,
                    buildargs={"BASE_IMAGE": base, "EXTRAS": ",".join(extras)},
                    rm=True,
                    forcerm=True,
                )
            except BuildError as error:
                raise CommandError(
                    f"--containers: the image did not build: {error.msg[-300:]}. Set "
                    "BARYMESH_BASE_IMAGE to a base that the engine has, or BARYMESH_IMAGE."
                ) from None
    return name


class _Run:
    def __init__(self, client: docker.DockerClient, job: Job, scratch: Path) -> None:
        self._client, self._job, self._scratch = client, job, scratch
        self._id = f"barymesh-{os.urandom(4).hex()}"
        self._agents: dict[str, Container] = {}
        self._restarts = dict.fromkeys(job.names, 0)

    def start(self, name: str, deadline: float, *, insecure: bool) -> None:
        job, keys = self._job, None if insecure else conventions.CONFIG
        if keys:
            issue_all(self._scratch, job.names, keep_authority=False)
        threads = max(1, self._client.info()["NCPU"] // len(job.names))
        self._client.networks.create(self._id, internal=True, labels={_LABEL: self._id})

        def create(host: str, command: list[str], files: Files, party: str) -> Container:
            container = self._client.containers.create(
                name,
                command,
                name=host,
                network=self._id,
                labels={_LABEL: self._id},
                environment={"OPENBLAS_NUM_THREADS": str(threads)},
                mounts=[Mount(conventions.CONFIG, None), Mount(conventions.STATE, None)],
                read_only=True,
                cap_drop=["ALL"],
                security_opt=["no-new-privileges:true"],
            )
            own = {file: self._scratch / party / file for file in FILES if keys}
            with _archive({**files, **own}) as archive:
                container.put_archive(conventions.CONFIG, archive)
            return container

        hub = f"{self._id}-coordinator"
        graph: Files = {conventions.GRAPH_FILE: conventions.graph_file(job)}
        self._coordinator = create(hub, conventions.coordinator_command(keys), graph, "coordinator")
        for k, (agent, service) in enumerate(conventions.service_names(job.names).items()):
            host = f"{self._id}-{service}"
            files: Files = {conventions.file_name(role, p): p for role, p in job.files(k).items()}
            files[conventions.SITE_FILE] = job.site_text(k, conventions.file_name)
            command = conventions.agent_command(host, hub, keys, deadline)
            self._agents[agent] = create(host, command, files, f"agents/{agent}")
        for container in (self._coordinator, *self._agents.values()):
            container.start()

    def supervise(self, bar: console.ProgressBar) -> None:
        pending = dict(self._agents)
        while pending:
            time.sleep(_POLL_SECONDS)
            live = self._client.api.containers(filters={"label": f"{_LABEL}={self._id}"})
            running = {container["Id"] for container in live}
            if self._coordinator.id not in running:
                self._has_ended("the coordinator", self._coordinator)
                self._coordinator.start()
            for name, container in list(pending.items()):
                if container.id in running:
                    continue
                if self._has_ended(name, container):
                    del pending[name]
                    continue
                self._restarts[name] += 1
                if self._restarts[name] > _MOST_RESTARTS:
                    message = f"{name} died again and again, perhaps for lack of memory."
                    raise CommandError(message, Exit.PEER_LOST)
                container.start()
            if bar.shown:
                tail = self._agents[self._job.names[0]].logs(tail=1).decode(errors="replace")
                if found := re.search(r"round (\d+), disagreement ([\d.e+-]+)", tail):
                    bar.update(int(found[1]), float(found[2]))

    def _has_ended(self, name: str, container: Container) -> bool:
        """For a stopped container: False if it was killed. Raises if it gave up."""
        code = container.wait()["StatusCode"]
        if code in (Exit.BAD_INPUT, Exit.PEER_LOST, Exit.CRASHED):
            last = container.logs(tail=1).decode(errors="replace").strip()
            with suppress(ValueError, KeyError, TypeError):
                # The state goes with the container, so the agent's advice to resume does not hold.
                last = json.loads(last)["message"].partition(" State is kept")[0]
            raise CommandError(f"{name}: {last}", Exit(code))
        return code in (Exit.OK, Exit.UNCONVERGED)

    def collect(self) -> RunResult:
        results = []
        for k, container in enumerate(self._agents.values()):
            pieces, _ = container.get_archive(f"{conventions.STATE}/result")
            with tarfile.open(fileobj=io.BytesIO(b"".join(pieces))) as archive:
                _unpack(archive, self._scratch / str(k))
            results.append(load_result(self._scratch / str(k) / "result"))
        result = merge(results)
        agents = {n: replace(own, restarts=self._restarts[n]) for n, own in result.agents.items()}
        return replace(result, agents=agents, warnings=())

    def remove(self) -> None:
        """By label, to catch whatever an interrupted call made. A second Ctrl-C waits for it."""
        stops = (signal.SIGINT, signal.SIGTERM)
        handlers = [signal.signal(number, signal.SIG_IGN) for number in stops]
        try:
            for container in self._client.api.containers(
                all=True, filters={"label": f"{_LABEL}={self._id}"}
            ):
                with suppress(NotFound):
                    self._client.api.remove_container(container["Id"], v=True, force=True)
            with suppress(NotFound):
                self._client.api.remove_network(self._id)
        finally:
            for number, handler in zip(stops, handlers, strict=True):
                signal.signal(number, handler)


def _unpack(archive: tarfile.TarFile, folder: Path) -> None:
    """Plain files only, and only within the folder. Python has a filter for this from 3.11.4."""
    for entry in archive:
        path = (folder / entry.name).resolve()
        if entry.isfile() and path.is_relative_to(folder.resolve()):
            source = archive.extractfile(entry)
            assert source is not None
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(source.read())
