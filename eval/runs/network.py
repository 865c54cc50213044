"""Test hosts on this machine: network namespaces on a switch of their own, with no way out."""

import os
import shutil
import signal
import subprocess
import sys
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from coreg.errors import InputError

_SWITCH = "switch"


def _ip(args: str) -> str:
    result = subprocess.run(["ip", *args.split()], capture_output=True, text=True)
    if result.returncode:
        raise InputError(f"test hosts cannot be set up: `ip {args}` says: {result.stderr.strip()}")
    return result.stdout


@dataclass(frozen=True)
class Network:
    hosts: Sequence[str]
    prefix: str
    cleanup: ExitStack

    @classmethod
    @contextmanager
    def of(cls, hosts: Sequence[str]) -> Iterator["Network"]:
        """Set up the hosts. Every interface is inside a namespace, and is deleted with it."""
        if sys.platform != "linux" or os.geteuid() != 0 or not shutil.which("ip"):
            raise InputError("test hosts need Linux, root, and the command `ip` of iproute2")
        with ExitStack() as cleanup:
            for number in (signal.SIGTERM, signal.SIGHUP):
                handler = signal.signal(number, signal.default_int_handler)
                cleanup.callback(signal.signal, number, handler)
            network = cls(hosts, f"coreg-{uuid.uuid4().hex[:8]}", cleanup)
            network._connect_hosts()
            yield network

    def _namespace(self, host: str) -> str:
        return f"{self.prefix}-{host}"

    def _connect_hosts(self) -> None:
        for host in (_SWITCH, *self.hosts):
            _ip(f"netns add {self._namespace(host)}")
            self.cleanup.callback(_ip, f"netns delete {self._namespace(host)}")
            self.cleanup.callback(self.send, host, signal.SIGKILL)
        switch = f"-n {self._namespace(_SWITCH)} link"
        _ip(f"{switch} add name hub up type bridge")
        for host in self.hosts:
            space = self._namespace(host)
            _ip(f"{switch} add name {host} up master hub type veth peer name eth0 netns {space}")
            _ip(f"-n {space} address add {self.address(host)}/24 dev eth0")
            _ip(f"-n {space} link set eth0 up")
            _ip(f"-n {space} link set lo up")

    def address(self, host: str) -> str:
        return f"10.0.0.{1 + self.hosts.index(host)}"

    def start(self, host: str, args: Sequence[str], log: Path) -> subprocess.Popen[bytes]:
        command = ["ip", "netns", "exec", self._namespace(host), *args]
        with log.open("ab") as file:
            process = subprocess.Popen(command, stdout=file, stderr=file, start_new_session=True)
        self.cleanup.callback(process.wait)
        self.cleanup.callback(process.kill)
        return process

    def send(self, host: str, number: signal.Signals) -> None:
        """Signal every process of a host."""
        for process in _ip(f"netns pids {self._namespace(host)}").split():
            with suppress(ProcessLookupError):
                os.kill(int(process), number)

    def set_link(self, host: str, up: bool) -> None:
        """Take the host's link down at the switch, or bring it up."""
        _ip(f"-n {self._namespace(_SWITCH)} link set dev {host} {'up' if up else 'down'}")
