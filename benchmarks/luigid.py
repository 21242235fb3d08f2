"""A private luigid, for the benchmarks and the tests."""

import contextlib
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

CONFIG = Path(__file__).parents[1] / "luigi.cfg"


@contextlib.contextmanager
def luigid(folder: Path, config: Path | None = CONFIG) -> Iterator[str]:
    """Its URL, on a free port of 127.0.0.1."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [str(Path(sys.executable).with_name("luigid")), "--address", "127.0.0.1", "--port", str(port)]
    environment = os.environ | ({"LUIGI_CONFIG_PATH": str(config)} if config else {})
    with (folder / "luigid.log").open("w") as log:
        server = subprocess.Popen(
            [*command, "--state-path", str(folder / "state")],
            cwd=folder,
            env=environment,
            stdout=log,
            stderr=log,
        )
    try:
        for _ in range(600):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()
        server.wait()
