"""Hosts on one switch: network and mount namespaces, which need root and reach nothing else."""

import contextlib
import os
import subprocess

from tests.runs import running, wait_until


class Host:
    """`hidden` is a folder in whose place it has an empty one of its own."""

    def __init__(self, stack, number, hidden=None):
        self.address, self.port, self._stack = f"192.0.2.{number}", f"port{number}", stack
        holder = stack.enter_context(running(["unshare", "--net", "--mount", "sleep", 3600], "/"))
        wait_until(lambda: os.readlink(f"/proc/{holder.pid}/exe").endswith("sleep"))
        self.pid = holder.pid
        self.run("ip", "link", "set", "lo", "up")
        if hidden:
            self.run("mount", "-t", "tmpfs", "tmpfs", hidden)

    def command(self, *words, cwd="/"):
        return ["nsenter", f"--target={self.pid}", "--net", "--mount", "env", "-C", cwd, *words]

    def run(self, *words):
        command = list(map(str, self.command(*words)))
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    def start(self, *words, cwd, **environment):
        return self._stack.enter_context(running(self.command(*words, cwd=cwd), "/", **environment))


class Network(contextlib.ExitStack):
    """The `head` sees this machine's folders, and holds the switch."""

    def __enter__(self):
        self.head, self._count = Host(self, 1), 1
        self.head.run("ip", "link", "add", "switch", "type", "bridge")
        self.head.run("ip", "address", "add", f"{self.head.address}/24", "dev", "switch")
        self.head.run("ip", "link", "set", "switch", "up")
        return self

    def add_host(self, hidden):
        self._count += 1
        host = Host(self, self._count, hidden)
        self.head.run(
            "ip", "link", "add", host.port, "type", "veth", "peer", "eth0", "netns", host.pid
        )
        self.head.run("ip", "link", "set", host.port, "up", "master", "switch")
        host.run("ip", "address", "add", f"{host.address}/24", "dev", "eth0")
        host.run("ip", "link", "set", "eth0", "up")
        return host

    def cut(self, host):
        """Its packets vanish, and neither end is told."""
        self.head.run("ip", "link", "set", host.port, "nomaster")
