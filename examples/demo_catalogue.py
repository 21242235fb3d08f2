"""A STAC collection of simulated scenes on this machine's loopback, for stac_to_cube.ipynb."""

import atexit
import json
import re
import subprocess
import sys
import tempfile
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from rae_core.experiments.simulation.series import Series, simulate_series
from rae_core.geometry.grid import Grid, lattice
from rae_core.raster.georeference.crs import to_lonlat


def scenes() -> Series:
    """Five dates, each misplaced in its own way. The fourth is overcast."""
    series = simulate_series(seed=2, count=5, shape=(160, 160), weather=False)
    series.captures[3] = replace(series.captures[3], sensor=replace(series.captures[3].sensor, clouds=0.95))
    return series


def serve() -> str:
    """Serve the scenes until this process ends, and return the URL of their Items."""
    # In a process of its own, since GDAL may hold Python's lock while it waits for a reply.
    server = subprocess.Popen(
        [sys.executable, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, start_new_session=True
    )
    atexit.register(server.communicate)
    assert server.stdout is not None
    return server.stdout.readline().strip()


def write_items(folder: Path, base: str) -> Path:
    """Write the scenes, and their Items, whose assets lie under the URL or the path `base`."""
    series = scenes()
    files = series.write(folder)
    items = [
        _item(file.stem, f"{base}/{file.name}", f"{day}T10:30:00Z", capture.grid)
        for file, day, capture in zip(files, series.dates, series.captures, strict=True)
    ]
    (folder / "items.json").write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    return folder / "items.json"


def _item(name: str, href: str, date: str, grid: Grid) -> dict[str, Any]:
    outline = to_lonlat(grid.to_ground(lattice(grid.shape, 2)[[0, 2, 3, 1, 0]]), grid.crs)
    placement = {
        "proj:epsg": int(str(grid.crs).removeprefix("EPSG:")),
        "proj:shape": grid.shape,
        "proj:transform": grid.transform,
    }
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "stac_extensions": ["https://stac-extensions.github.io/projection/v1.1.0/schema.json"],
        "id": name,
        "bbox": np.concatenate([outline.min(axis=0), outline.max(axis=0)]).tolist(),
        "geometry": {"type": "Polygon", "coordinates": [outline.tolist()]},
        "properties": {"datetime": date, **placement},
        "links": [],
        "assets": {"red": {"href": href, "type": "image/tiff; application=geotiff", "roles": ["data"]}},
    }


class _Files(BaseHTTPRequestHandler):
    """Serves `content` by name, also in the ranges that GDAL asks for."""

    content: ClassVar[dict[str, bytes]] = {}

    def do_GET(self) -> None:
        data = self.content.get(self.path.lstrip("/"))
        if data is None:
            self.send_error(404)
            return
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        first, last = (int(asked[1]), min(int(asked[2]), len(data) - 1)) if asked else (0, len(data) - 1)
        self.send_response(206 if asked else 200)
        self.send_header("Content-Length", str(last + 1 - first))
        self.send_header("Content-Range", f"bytes {first}-{last}/{len(data)}")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(data[first : last + 1])

    do_HEAD = do_GET

    def log_message(self, *_: Any) -> None:
        pass


def main() -> None:
    with ThreadingHTTPServer(("127.0.0.1", 0), _Files) as server:
        base = f"http://127.0.0.1:{server.server_port}"
        with tempfile.TemporaryDirectory() as folder:
            items = write_items(Path(folder), base)
            _Files.content.update({file.name: file.read_bytes() for file in Path(folder).iterdir()})
        threading.Thread(target=server.serve_forever, daemon=True).start()
        print(f"{base}/{items.name}", flush=True)
        sys.stdin.read()  # ends when the notebook's kernel does


if __name__ == "__main__":
    main()
