"""A stand-in for the kubelet and for Services: each pod of a namespace is a process on loopback.

It takes all from the pod's spec. Volumes become folders, and addresses become ports of 127.0.0.1.
"""

import base64
import os
import re
import signal
import subprocess
import sys
import threading
from collections import defaultdict
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import grpc
import psutil
from deploy.chart import COMPONENT
from grpc_health.v1 import health_pb2, health_pb2_grpc
from servers import free_port, until

INHERITED = {
    name: os.environ[name] for name in ("PATH", "PYTHONPATH", "NUMBA_CACHE_DIR") if name in os.environ
}


def is_serving(address, service=""):
    with grpc.insecure_channel(address) as channel, suppress(grpc.RpcError):
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(service=service), 2)
        return answer.status == answer.SERVING
    return False


class Pod:
    def __init__(self, manifest, folder):
        self.manifest, self.folder = manifest, folder
        self.name, self.component = manifest["metadata"]["name"], manifest["metadata"]["labels"][COMPONENT]
        self.container = manifest["spec"]["containers"][0]
        self.process, self.reason, self.starts = None, None, 0
        self.is_ready = self.is_stopping = self.has_ended = False

    def is_running(self):
        return self.process is not None and self.process.poll() is None

    def kill(self, reason=None):
        self.reason = reason
        if self.is_running():
            family = psutil.Process(self.process.pid)
            for member in [family, *family.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
            self.process.wait()

    def exit_code(self):
        code = self.process.returncode if self.process else -signal.SIGKILL
        return code if code >= 0 else 128 - code

    def log(self):
        return (self.folder / "log").read_text()


class Kubelet:
    def __init__(self, plane, namespace, folder):
        self.plane, self.folder, self.api = plane, folder, f"/api/v1/namespaces/{namespace}"
        self.pods, self.ports = {}, defaultdict(free_port)
        self.may_start = lambda pod: True
        self.failure = None

    def address(self, component, port="grpc"):
        return f"127.0.0.1:{self.ports[component, port]}"

    def of(self, component):
        return [pod for pod in list(self.pods.values()) if pod.component == component]

    def until(self, find):
        def checked():
            assert self.failure is None, self.failure
            return find()

        return until(checked)

    def secret(self, name):
        data = self.plane.call("GET", f"{self.api}/secrets/{name}")["data"]
        return {key: base64.b64decode(value).decode() for key, value in data.items()}

    def sync(self):
        for manifest in self.plane.call("GET", f"{self.api}/pods")["items"]:
            uid = manifest["metadata"]["uid"]
            if "nodeName" not in manifest["spec"]:
                continue
            pod = self.pods.setdefault(uid, Pod(manifest, self.folder / uid[:8]))
            if "deletionTimestamp" in manifest["metadata"]:
                self._remove(pod)
            elif pod.is_running():
                self._probe(pod)
            elif pod.process and manifest["spec"]["restartPolicy"] == "Never":
                self._report_end(pod)
            elif self.may_start(pod):
                assert pod.process is None or pod.reason, pod.log()
                self._start(pod)

    def _remove(self, pod):
        if not pod.is_running():
            self._report_end(pod)
            self.plane.call("DELETE", f"{self.api}/pods/{pod.name}", {"gracePeriodSeconds": 0})
        elif not pod.is_stopping:
            pod.is_stopping = True
            pod.process.terminate()

    def _probe(self, pod):
        def passes(name):
            probe = pod.container[name]["grpc"]
            return is_serving(self._listener(pod, probe["port"]), probe.get("service", ""))

        if not pod.is_ready and all(passes(name) for name in pod.container if name.endswith("Probe")):
            self._report(pod, "Running", {"running": {}}, is_ready=True)

    def _report_end(self, pod):
        if not pod.has_ended:
            code, pod.has_ended = pod.exit_code(), True
            end = {
                "exitCode": code,
                "reason": pod.reason or ("Error" if code else "Completed"),
                "finishedAt": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
            }
            self._report(pod, "Failed" if code else "Succeeded", {"running": None, "terminated": end})

    def _report(self, pod, phase, state, is_ready=False):
        own = {key: pod.container[key] for key in ("name", "image")}
        state = {key: value for key, value in state.items() if value is not None}
        status = {
            "phase": phase,
            "conditions": [{"type": "Ready", "status": str(is_ready)}],
            "containerStatuses": [
                own | {"ready": is_ready, "restartCount": max(pod.starts - 1, 0), "state": state}
            ],
        }
        self.plane.call("PATCH", f"{self.api}/pods/{pod.name}/status", {"status": status})
        pod.is_ready = is_ready

    def _start(self, pod):
        pod.folder.mkdir(exist_ok=True)
        translate = self._translator(pod)
        program, *arguments = pod.container["command"] + pod.container.get("args", [])
        command = [sys.executable, "-m", program, *map(translate, arguments)]
        if pod.manifest["spec"]["automountServiceAccountToken"]:
            account = f"{self.api}/serviceaccounts/{pod.manifest['spec']['serviceAccountName']}"
            token = self.plane.call("POST", f"{account}/token", {"spec": {}})["status"]["token"]
            command.append(f"--kubeconfig={self.plane.write_kubeconfig(pod.folder / 'kubeconfig', token)}")
        env = INHERITED | {"AWS_EC2_METADATA_DISABLED": "true"}
        for own in pod.container["env"]:
            source = own.get("valueFrom", {}).get("secretKeyRef")
            env[own["name"]] = (
                self.secret(source["name"])[source["key"]] if source else translate(own["value"])
            )
        with (pod.folder / "log").open("a") as log:
            pod.process = subprocess.Popen(command, env=env, cwd=pod.folder, stdout=log, stderr=log)
        pod.reason, pod.starts = None, pod.starts + 1
        self._report(pod, "Running", {"running": {}})

    def _translator(self, pod):
        volumes = {volume["name"]: volume for volume in pod.manifest["spec"]["volumes"]}
        mounts = {
            mount["mountPath"]: str(self._mount(pod, volumes[mount["name"]]))
            for mount in pod.container["volumeMounts"]
        }

        def translate(text):
            text = re.sub(rf"(?:^|(?<==))({'|'.join(mounts)})(?=/|$)", lambda found: mounts[found[1]], text)
            text = re.sub(r"0\.0\.0\.0:(\d+)", lambda found: self._listener(pod, int(found[1])), text)
            return re.sub(r"([\w-]+)\.[\w-]+\.svc:(\d+)", lambda found: self._resolve(*found.groups()), text)

        return translate

    def _listener(self, pod, number):
        [name] = [port["name"] for port in pod.container["ports"] if port["containerPort"] == number]
        return self.address(pod.component, name)

    def _resolve(self, name, number):
        service = self.plane.call("GET", f"{self.api}/services/{name}")["spec"]
        [target] = [port["targetPort"] for port in service["ports"] if port["port"] == int(number)]
        return self.address(service["selector"][COMPONENT], target)

    def _mount(self, pod, volume):
        claim = volume.get("persistentVolumeClaim")
        folder = self.folder / claim["claimName"] if claim else pod.folder / volume["name"]
        folder.mkdir(exist_ok=True)
        files = {}
        if source := volume.get("configMap"):
            files = self.plane.call("GET", f"{self.api}/configmaps/{source['name']}")["data"]
        elif source := volume.get("secret"):
            files = self.secret(source["secretName"])
        if source and "items" in source:
            files = {item["path"]: files[item["key"]] for item in source["items"]}
        for name, text in files.items():
            (folder / name).write_text(text)
        return folder


@contextmanager
def kubelet(plane, namespace, folder):
    node, stop = Kubelet(plane, namespace, folder), threading.Event()

    def loop():
        try:
            while not stop.wait(0.3):
                node.sync()
        except Exception as error:
            node.failure = error

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        yield node
    finally:
        stop.set()
        thread.join()
        for pod in node.pods.values():
            pod.kill()
        if node.failure:
            raise node.failure
