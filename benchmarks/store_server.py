"""A private S3 server, for the benchmarks and the tests: moto's, with a log of requests and faults on demand.

It is served by Tornado, which keeps connections open as a real store does.
"""

import contextlib
import json
import os
import random
import re
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

BUCKET = "bucket"
SECRET = "DUMMY-SECRET"
FAULTS = ("500", "503", "drop", "lose", "cut")  # the last three hang up before serving, after it, or amid the reply


class Request(NamedTuple):
    """`key` is the access key that signed it, `port` the client's, and `sent` the bytes of the reply's body."""

    method: str
    path: str
    key: str
    port: int
    status: str
    sent: int


@dataclass(frozen=True)
class Store:
    url: str
    folder: Path

    @property
    def environment(self) -> dict[str, str]:
        """Dummy keys, and nothing that would make botocore or GDAL look elsewhere."""
        return {
            "AWS_ENDPOINT_URL": self.url,
            # A closed port: GDAL finds the store only if it is told, and never falls back on Amazon.
            "AWS_S3_ENDPOINT": "127.0.0.1:9",
            "AWS_HTTPS": "NO",
            "AWS_VIRTUAL_HOSTING": "FALSE",
            "GDAL_CONFIG_FILE": os.devnull,
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_EC2_METADATA_DISABLED": "true",
            "CPL_AWS_AUTODETECT_EC2": "NO",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "FSSPEC_CONFIG_DIR": str(self.folder / "none"),
            "no_proxy": "*",
        }

    def behave(self, *, share: float = 0, every: int = 0, only: int = 0, faults: Sequence[str] = FAULTS) -> None:
        """Start a new log. A random `share` of requests fails, or `every` n-th, or `only` the n-th."""
        (self.folder / "requests").write_text("")
        rules = {"share": share, "every": every, "only": only, "faults": faults, "id": random.random()}
        (self.folder / "rules").write_text(json.dumps(rules))

    def requests(self) -> list[Request]:
        return [Request(*json.loads(line)) for line in (self.folder / "requests").read_text().split("\n")[:-1]]


def without_aws() -> dict[str, str]:
    """The environment without any real settings."""
    return {name: value for name, value in os.environ.items() if not name.startswith(("AWS_", "CPL_AWS_", "FSSPEC_"))}


@contextlib.contextmanager
def store_server(folder: Path, address: str = "127.0.0.1", prefix: Sequence[str] = ()) -> Iterator[Store]:
    """With one empty `BUCKET`. `prefix` may start it in a network namespace."""
    Store("", folder).behave()
    command = [*prefix, sys.executable, __file__, address, str(folder)]
    environment = without_aws() | Store(f"http://{address}", folder).environment
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as server:
        try:
            assert server.stdout
            yield Store(f"http://{address}:{int(server.stdout.readline())}", folder)
        finally:
            server.kill()


def _serve(address: str, folder: Path) -> None:
    import logging

    from moto.moto_server.werkzeug_app import create_backend_app
    from tornado import httpserver, httputil, ioloop, netutil
    from werkzeug.test import Client

    moto, chance = Client(create_backend_app("s3"), use_cookies=False), random.Random(0)
    counts: dict[float, int] = {}
    moto.put(f"/{BUCKET}", base_url="http://127.0.0.1")

    def answer(request: Any) -> None:
        rules = json.loads((folder / "rules").read_text())
        count = counts[rules["id"]] = counts.get(rules["id"], 0) + 1
        due = count == rules["only"] or (rules["every"] and count % rules["every"] == 0)
        fault = chance.choice(rules["faults"]) if due or chance.random() < rules["share"] else None
        status, headers, body = int(fault) if fault and fault.isdecimal() else 0, httputil.HTTPHeaders(), b""
        if fault in (None, "lose", "cut"):
            given = {name: value for name, value in request.headers.items() if name != "Host"}
            reply = moto.open(request.uri, "http://127.0.0.1", method=request.method, headers=given, data=request.body)
            status, body = reply.status_code, reply.get_data()
            headers.update({name: value for name, value in reply.headers.items() if status != 204})
        if status != 204 and (request.method != "HEAD" or "Content-Length" not in headers):
            headers["Content-Length"] = str(len(body))
        key = re.search(r"Credential=([^/]*)|$", request.headers.get("Authorization", ""))
        port = request.connection.context.address[1]
        with (folder / "requests").open("a") as log:
            line = request.method, request.uri, key and key[1], port, fault or str(status), len(body)
            log.write(json.dumps(line) + "\n")
        start = httputil.ResponseStartLine("HTTP/1.1", status, "-")
        if fault == "cut" and body:
            sending = request.connection.write_headers(start, headers, body[: len(body) // 2])
            sending.add_done_callback(lambda _: request.connection.close())
        elif fault in ("drop", "lose", "cut"):
            request.connection.close()
        else:
            request.connection.write_headers(start, headers, body)
            request.connection.finish()

    logging.disable(logging.WARNING)
    sockets = netutil.bind_sockets(0, address)
    httpserver.HTTPServer(answer, max_buffer_size=2**30).add_sockets(sockets)
    print(sockets[0].getsockname()[1], flush=True)
    ioloop.IOLoop.current().start()


if __name__ == "__main__":
    _serve(sys.argv[1], Path(sys.argv[2]))
