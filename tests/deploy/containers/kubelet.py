"""Just enough of a kubelet to run rendered pods as containers. It enforces no NetworkPolicy."""

import base64
import os
import tempfile
from pathlib import Path

from tests.deploy.containers.tools import docker

NETWORK = "pods"
_ASSIGNED = {"runAsUser": 1000650000, "runAsGroup": 0, "fsGroup": 1000650000}
"""As OpenShift fills them in."""


class Kubelet:
    def __init__(self, objects, folder, images, claims=None):
        self.objects = _by_name(objects)
        self._folder, self._images, self._claims = folder, images, claims or {}
        self.pods = {}
        self._projected = {}

    def __enter__(self):
        docker("network", "create", "--internal", NETWORK)
        return self

    def __exit__(self, *_):
        if self.pods:
            docker("rm", "--force", "--volumes", *self.pods)
        docker("network", "rm", NETWORK)

    def start_all(self):
        for kind, name in self.objects:
            if kind in ("Deployment", "StatefulSet"):
                self.start(kind, name)

    def apply(self, objects):
        """Renew mounted files, and replace the pods whose templates have changed."""
        before = self.objects
        self.objects = _by_name(objects)
        changed = [
            (kind, name)
            for (kind, name), found in self.objects.items()
            if kind in ("Deployment", "StatefulSet") and found != before.get((kind, name))
        ]
        for _, name in changed:
            docker("rm", "--force", f"pod-{name}")
        for folder, volume in self._projected.items():
            self._fill(folder, volume)
        for workload in changed:
            self.start(*workload)
        return [name for _, name in changed]

    def start(self, kind, name):
        workload = self.objects[kind, name]["spec"]
        pod = workload["template"]["spec"]
        [container] = pod["containers"]
        who = _ASSIGNED | pod["securityContext"]
        limits = container["securityContext"]
        # The prefix keeps the container's own name from standing in for a Service.
        flags = [f"--name=pod-{name}", f"--network={NETWORK}", f"--group-add={who['fsGroup']}"]
        flags += [f"--user={who['runAsUser']}:{who['runAsGroup']}"]
        flags += [f"--read-only={limits['readOnlyRootFilesystem']}"]
        flags += [f"--cap-drop={capability}" for capability in limits["capabilities"]["drop"]]
        flags += [] if limits["allowPrivilegeEscalation"] else ["--security-opt=no-new-privileges"]
        flags += [f"--env={v['name']}={v['value']}" for v in container.get("env", ())]
        flags += [f"--network-alias={alias}" for alias in self._names(name, workload)]
        volumes = {volume["name"]: volume for volume in pod["volumes"]}
        volumes |= {c["metadata"]["name"]: {} for c in workload.get("volumeClaimTemplates", ())}
        for mount in container["volumeMounts"]:
            source = self._folder / name / mount["name"]
            source = self._volume(source, volumes[mount["name"]], who["fsGroup"])
            where = f"source={source},target={mount['mountPath']},readonly={mount['readOnly']}"
            flags.append(f"--mount=type=bind,{where}")
        command = container.get("command", [])
        flags += [f"--entrypoint={word}" for word in command[:1]]
        self.pods[f"pod-{name}"] = container
        image = self._images[container["image"].partition(":")[0]]
        docker("run", "--detach", *flags, image, *command[1:], *container.get("args", ()))

    def _names(self, name, workload):
        """What the cluster's DNS would answer for this pod."""
        labels = workload["template"]["metadata"]["labels"]
        for (kind, service), found in self.objects.items():
            if kind == "Service" and found["spec"]["selector"].items() <= labels.items():
                yield service
                if found["spec"].get("clusterIP") == "None" and workload["serviceName"] == service:
                    yield f"{name}-0.{service}"

    def _volume(self, folder, volume, group):
        claim = volume.get("persistentVolumeClaim", {}).get("claimName")
        if claim and ("PersistentVolumeClaim", claim) not in self.objects:
            return self._claims[claim]
        if folder.exists():
            return folder
        folder.mkdir(parents=True)
        os.chown(folder, 0, group)
        folder.chmod(0o2775)
        self._projected[folder] = volume
        self._fill(folder, volume)
        return folder

    def _fill(self, folder, volume):
        if source := volume.get("configMap"):
            found = self.objects["ConfigMap", source["name"]]
            files = {key: text.encode() for key, text in found.get("data", {}).items()}
            files |= {k: base64.b64decode(v) for k, v in found.get("binaryData", {}).items()}
            _project(folder, {item["path"]: files[item["key"]] for item in source["items"]}, 0o644)
        elif source := volume.get("secret"):
            data = self.objects["Secret", source["secretName"]]["data"]
            _project(
                folder, {k: base64.b64decode(v) for k, v in data.items()}, source["defaultMode"]
            )


def _by_name(objects):
    return {(o["kind"], o["metadata"]["name"]): o for o in objects}


def _project(folder, files, mode):
    """As kubelet lays them out: behind symbolic links, of which one is swapped to renew all."""
    version = Path(tempfile.mkdtemp(prefix="..", dir=folder))
    version.chmod(0o2755)
    for name, contents in files.items():
        path = version / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents)
        path.chmod(mode)
    (folder / "..next").symlink_to(version.name)
    (folder / "..next").replace(folder / "..data")
    for path in version.iterdir():
        if not (folder / path.name).is_symlink():
            (folder / path.name).symlink_to(f"..data/{path.name}")
