"""A web server for the test's folder, on loopback, that can be made to behave as real ones do."""

import contextlib
import hashlib
import http.server
import json
import multiprocessing
import re
import urllib.parse
from pathlib import Path

_RULES = Path(".rules.json")


def behave(**rules):
    """`header`: (name, value) to demand. `query`: text to demand. `head`: status for HEAD.

    `validators`: False for none, or Last-Modified. `ranges`: False to ignore them. `fail`: status for the next
    `times` requests after `after` others.
    """
    _RULES.write_text(json.dumps(rules))


class _Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        rules = json.loads(_RULES.read_text())
        address, _, query = self.path.partition("?")
        path = Path(urllib.parse.unquote(address[1:]))
        if rules.get("after"):
            behave(**rules | {"after": rules["after"] - 1})
        elif rules.get("times"):
            behave(**rules | {"times": rules["times"] - 1})
            return self.send_error(rules["fail"])
        name, value = rules.get("header", ("Host", self.headers["Host"]))
        if self.headers[name] != value or rules.get("query", "") not in query:
            return self.send_error(403)
        if self.command == "HEAD" and "head" in rules:
            return self.send_error(rules["head"])
        if not path.is_file():
            return self.send_error(404)
        data = path.read_bytes()
        asked = rules.get("ranges", True) and re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        body = data[int(asked[1]) : int(asked[2]) + 1] if asked else data
        self.send_response(206 if asked else 200)
        self.send_header("Content-Length", str(len(body)))
        if rules.get("validators") == "Last-Modified":
            self.send_header("Last-Modified", self.date_time_string(path.stat().st_mtime))
        elif rules.get("validators", True):
            self.send_header("ETag", hashlib.sha256(data).hexdigest())
        if asked:
            self.send_header("Content-Range", f"bytes {asked[1]}-{int(asked[1]) + len(body) - 1}/{len(data)}")
        self.end_headers()
        with contextlib.suppress(ConnectionError):
            self.wfile.write(body if self.command == "GET" else b"")
        return None

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving():
    """Its address. It runs in a process of its own, since GDAL may hold the GIL while it waits."""
    behave()
    with http.server.HTTPServer(("127.0.0.1", 0), _Handler) as server:
        process = multiprocessing.get_context("fork").Process(target=server.serve_forever, daemon=True)
        process.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            process.kill()
            process.join()
