"""Real servers on loopback, as processes that a test can kill and start again."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).resolve().parents[1]
S3_KEYS = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "not-a-secret"}


def free_port():
    """Below the range from which the system gives ports to outgoing connections."""
    while True:
        port = 12_000 + int.from_bytes(os.urandom(2)) % 8000
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def until(condition, patience_s=600):
    """Returns the condition's first true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def program(name):
    found = shutil.which(name, path=f"{ROOT / 'build/tools/bin'}:{os.environ['PATH']}")
    return found or pytest.skip(f"{name} is absent; `make tools` installs it")


class Process:
    """It is ready when its log says `ready`."""

    def __init__(self, command, log, ready, env=None, **options):
        self.command, self.log, self.ready = [str(part) for part in command], log, ready
        self.options = options | {"env": os.environ | (env or {})}

    def start(self):
        with self.log.open("a") as log:
            self._before = self.log.read_text().count(self.ready)
            self.process = psutil.Popen(self.command, stdout=log, stderr=log, **self.options)
        return self

    def wait(self):
        until(
            lambda: self.log.read_text().count(self.ready) > self._before or self.process.poll() is not None
        )
        assert self.process.poll() is None, self.log.read_text()
        return self

    def kill(self):
        """With its children, as when its machine dies."""
        with contextlib.suppress(psutil.NoSuchProcess):
            for process in (self.process, *self.process.children(recursive=True)):
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
        self.process.wait()

    def restart(self):
        self.kill()
        return self.start().wait()

    def __enter__(self):
        return self.start().wait()

    def __exit__(self, *_):
        self.kill()


class Service(Process):
    def __init__(self, name, store, log, *flags, env=None):
        self.address = f"127.0.0.1:{free_port()}"
        command = [sys.executable, "-m", "phosdia", "serve", name, "--store", store, "--listen", self.address]
        super().__init__([*command, "--json-logs", *flags], log, "Serving", env)

    def lines(self):
        return [json.loads(line) for line in self.log.read_text().split("\n")[:-1] if line.startswith("{")]

    def searches(self):
        """The job and the run of each search that it began."""
        return [
            (line["job"], line["run"]) for line in self.lines() if line["message"] == "The search begins."
        ]


class Triton(Process):
    def __init__(self, log):
        self.address = f"127.0.0.1:{(port := free_port())}"
        super().__init__([ROOT / "scripts" / "triton.sh", port], log, "Started GRPCInferenceService")


@contextlib.contextmanager
def postgres(log):
    """Yields its URL."""
    programs = sorted(Path("/usr/lib/postgresql").glob("*/bin/postgres")) or [Path(program("postgres"))]
    # PostgreSQL refuses to run as root.
    user, port = "postgres" if os.geteuid() == 0 else None, free_port()
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)
        initdb = [
            programs[-1].with_name("initdb"),
            "-D",
            folder,
            "-U",
            "phosdia",
            "--auth=trust",
            "--no-sync",
        ]
        subprocess.run(initdb, user=user, cwd=folder, check=True, capture_output=True)
        command = [programs[-1], "-D", folder, "-h", "127.0.0.1", "-p", port, "-k", folder]
        with Process(command, log, "ready to accept connections", user=user, cwd=folder) as server:
            server.url = f"postgresql://phosdia@127.0.0.1:{port}/postgres"
            yield server


class Wire:
    """Passes a port's connections on, until it is cut."""

    def __init__(self, target):
        self._target, self._ends, self.is_cut, self.refused = target, [], False, 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self.is_cut = True
        for end in self._ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        while True:
            near = self._listener.accept()[0]
            if self.is_cut:
                self.refused += 1
                near.close()
                continue
            far = socket.create_connection(("127.0.0.1", self._target))
            self._ends += [near, far]
            for ends in ((near, far), (far, near)):
                threading.Thread(target=self._copy, args=ends, daemon=True).start()

    @staticmethod
    def _copy(source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 20):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)


@contextlib.contextmanager
def seaweedfs(folder):
    """With the bucket `phosdia`. Its `env` reaches it through its `wire`, and its `files` directly."""
    from s3fs import S3FileSystem

    key, secret = S3_KEYS.values()
    identity = {
        "name": "test",
        "credentials": [{"accessKey": key, "secretKey": secret}],
        "actions": ["Admin"],
    }
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    ports = {name: free_port() for name in ("master", "volume", "filer", "s3")}
    command = [program("weed"), "server", f"-dir={folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-s3"]
    command += [
        "-master.telemetry=false",
        "-master.volumeSizeLimitMB=256",
        "-volume.max=30",
        "-s3.port.iceberg=0",
    ]
    command += [f"-s3.config={folder / 's3.json'}", *(f"-{name}.port={port}" for name, port in ports.items())]
    with Process(command, folder / "log", "Start Seaweed S3 API Server", cwd=folder) as server:
        server.files = S3FileSystem(
            key=key, secret=secret, endpoint_url=f"http://127.0.0.1:{ports['s3']}", use_listings_cache=False
        )

        def takes_files():
            with contextlib.suppress(Exception):
                server.files.makedirs("phosdia", exist_ok=True)
                server.files.pipe_file("phosdia/probe", b"x")
                return True

        until(takes_files)
        server.wire = Wire(ports["s3"])
        server.env = S3_KEYS | {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.wire.port}",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        yield server
