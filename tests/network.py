"""Several hosts on one machine."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from support import shell, wait_for

from benchmarks.luigid import CONFIG

HUB = "10.77.0.1"


@contextlib.contextmanager
def private_network():
    """A hub and two hosts, as namespaces linked only to each other."""
    hub, *hosts = names = [f"rae{os.getpid()}{part}" for part in "hab"]
    if not shutil.which("ip") or shell("ip", "netns", "add", hub).returncode:
        pytest.skip("this machine allows no network namespaces; separate processes are tested instead")
    try:
        commands = [
            f"-n {hub} link add hub type bridge",
            f"-n {hub} addr add {HUB}/24 dev hub",
            f"-n {hub} link set hub up",
        ]
        for number, host in enumerate(hosts, 2):
            commands += [
                f"netns add {host}",
                f"-n {hub} link add port{number} type veth peer name eth0 netns {host}",
            ]
            commands += [
                f"-n {hub} link set port{number} master hub up",
                f"-n {host} addr add 10.77.0.{number}/24 dev eth0",
            ]
            commands += [f"-n {host} link set eth0 up"]
        for command in commands:
            subprocess.run(["ip", *command.split()], check=True)
        yield [("ip", "netns", "exec", name) for name in names]
    finally:
        for name in names:
            shell("ip", "netns", "delete", name)


@contextlib.contextmanager
def luigid_on(hub):
    """Its URL."""
    command = [*hub, "luigid", "--address", HUB, "--port", "8082", "--state-path", "state"]
    environment = os.environ | {"LUIGI_CONFIG_PATH": str(CONFIG)}
    with (
        Path("luigid.log").open("w") as log,
        subprocess.Popen(command, stdout=log, stderr=log, env=environment) as server,
    ):
        try:
            wait_for(lambda: "Scheduler starting up" in Path("luigid.log").read_text())
            yield f"http://{HUB}:8082"
        finally:
            server.kill()
