"""A Dask cluster whose hosts are network namespaces, on a bridge of their own with no route outside. It needs root."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

SCHEDULER = "tcp://10.77.0.1:8786"
# A host that falls silent is given up in seconds, and not in Dask's five minutes.
SETTINGS = {
    "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "10s",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s",
}


def ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True, encoding="utf-8").stdout


def can_be_built():
    if sys.platform != "linux" or os.geteuid() != 0 or not shutil.which("ip"):
        return False
    return subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0


class Hosts:
    def __init__(self, stack):
        self._stack, self._count = stack, 0
        self.switch = self._namespace("switch")
        ip("-n", self.switch, "link", "add", "bridge0", "up", "type", "bridge")
        self._start(self.add("scheduler"), "scheduler", "--host", "10.77.0.1", "--no-dashboard")
        self.client = self.add("client")
        self.workers = {}

    def _namespace(self, name):
        name = f"graphfm-{os.getpid()}-{name}"
        ip("netns", "add", name)
        self._stack.callback(ip, "netns", "delete", name)
        return name

    def add(self, name):
        self._count += 1
        host, port = self._namespace(name), f"port{self._count}"
        ip("-n", self.switch, "link", "add", port, "type", "veth", "peer", "name", "eth0", "netns", host)
        ip("-n", self.switch, "link", "set", port, "master", "bridge0", "up")
        ip("-n", host, "address", "add", f"10.77.0.{self._count}/24", "dev", "eth0")
        for device in ("eth0", "lo"):
            ip("-n", host, "link", "set", device, "up")
        return host

    def add_worker(self, hidden=None):
        """It has an empty folder in the place of `hidden`."""
        host = self.add(f"worker{len(self.workers)}")
        flags = "--host", f"10.77.0.{self._count}", "--nthreads", "1", "--no-nanny", "--no-dashboard"
        hiding = ["sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', hidden] if hidden else []
        self.workers[host] = self._start(host, "worker", SCHEDULER, *flags, before=hiding)

    def wait_for_workers(self):
        script = f"import distributed; distributed.Client('{SCHEDULER}', timeout=60)"
        waiting = f".wait_for_workers({len(self.workers)}, 60)" if self.workers else ""
        self.run("-c", script + waiting, check=True)

    def _start(self, host, *words, before=()):
        command = ["ip", "netns", "exec", host, *before, sys.executable, "-m", "dask", *words]
        process = subprocess.Popen(command, env=os.environ | SETTINGS, stderr=subprocess.DEVNULL)
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def on_client(self, *command):
        return ["ip", "netns", "exec", self.client, *map(str, command)]

    def run(self, *words, check=False):
        """Python, on the client's host."""
        command = self.on_client(sys.executable, *words)
        return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=check)

    def client_bytes(self):
        """Sent and received so far."""
        time.sleep(0.1)
        (link,) = json.loads(ip("-n", self.client, "-json", "-statistics", "link", "show", "eth0"))
        return link["stats64"]["rx"]["bytes"] + link["stats64"]["tx"]["bytes"]


@contextmanager
def hosts(workers):
    with ExitStack() as stack:
        built = Hosts(stack)
        for _ in range(workers):
            built.add_worker()
        built.wait_for_workers()
        yield built
