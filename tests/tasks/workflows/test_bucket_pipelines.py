"""Hosts that share only a bucket and a luigid, and the example that watches a STAC collection."""

import json
import os
import re
import runpy
import subprocess
from pathlib import Path

import numpy as np
import pystac
from network import HUB, luigid_on, private_network
from stac_items import collection, dump, item
from support import ROOT, answer, optical_pair, rae, read, save, shell

from benchmarks.store_server import store_server
from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.names import location
from rae_core.raster.stores.objects import listing
from rae_tasks import list_items, read_result, read_stack

SMALL = (220, 240)
COPY = "import s3fs, sys; s3fs.S3FileSystem().{}(*sys.argv[1:], recursive=True)"


def scenes(*shifts):
    """The reference, and a template for each shift."""
    Path("in").mkdir()
    pairs = [optical_pair(SMALL, shift=shift) for shift in shifts]
    templates = [pair.template.write(Path(f"in/t{n}.tif")) for n, pair in enumerate(pairs)]
    return pairs[0].reference.write(Path("in/reference.tif")), *templates


def test_two_hosts_finish_one_batch_through_one_bucket(tmp_path):
    reference, *templates = scenes((5, 3), (-8, 2), (1, 9))
    with private_network() as (hub, *hosts), luigid_on(hub) as url, store_server(tmp_path, HUB, hub) as store:
        environment = os.environ | store.environment
        assert shell(*hosts[0], "python", "-c", COPY.format("put"), "in", "bucket/in", env=environment).returncode == 0
        how = "--out", "s3://bucket/out", "--threads", "1", "--verbose", "--no-export", "--scheduler-url", url
        batch = "rae", "batch", "--reference", "s3://bucket/in/reference.tif", "s3://bucket/in/t*.tif", *how
        runs = []
        for number, host in enumerate(hosts):
            home = tmp_path / f"host{number}"
            home.mkdir()
            with Path(f"{home}.log").open("w") as log:
                own = environment | {"TMPDIR": str(home)}
                runs.append(subprocess.Popen([*host, *batch], cwd=home, env=own, stdout=log, stderr=log))
        assert [run.wait(300) for run in runs] == [0, 0]
        written = [each.path for each in store.requests() if each.method == "PUT" and "/stages/" in each.path]
        assert (
            shell(*hosts[1], "python", "-c", COPY.format("get"), "bucket/out", "got", env=environment).returncode == 0
        )
    assert all(re.search(r"running +rae\.", Path(f"host{number}.log").read_text()) for number in range(2))
    assert len(written) == len(set(written)) > 0
    assert rae("batch", "--reference", reference, *templates, "--out", "local", "--no-export").status == 0
    for path in templates:
        assert answer(f"got/{path.stem}") == answer(f"local/{path.stem}")


def test_the_example_publishes_each_new_scene_and_puts_a_refusal_aside(store):
    look = runpy.run_path(str(ROOT / "examples/watch/watch.py"))["look"]
    reference, *templates = scenes((5, 3), (-8, 2))
    stranger = optical_pair(SMALL, seed=5).template.write(Path("in/stranger.tif"))
    items = [
        item(path.stem, path.absolute(), f"2024-05-0{day}T10:00:00Z")
        for day, path in enumerate((templates[0], stranger, templates[1]), 1)
    ]
    site, empty = location("s3://bucket/site"), location("s3://bucket/empty.tif")
    empty.upload(save("empty.tif", np.zeros(SMALL, "float32"), read(reference)[1]))
    items.insert(0, item("empty", empty, "2024-06-01T10:00:00Z"))

    def look_at(count):
        store.behave()
        assert look(dump("scenes.json", collection(*items[:count])), str(site), str(reference))
        return [each.path for each in store.requests() if each.method == "PUT"]

    look_at(3)
    assert list(listing(site / "items")) == ["t0.json"]
    assert list(listing(site / "refused")) == ["empty.json", "stranger.json"]
    assert "matches none" in json.loads((site / "refused/stranger.json").read_bytes())["reason"]
    first = read_result(f"{site}/stack/t0")
    assert look_at(3) == []

    assert not [path for path in look_at(4) if "/edges/t0/" in path]
    np.testing.assert_array_equal(read_result(f"{site}/stack/t0").coefficients, first.coefficients)
    statuses = [scene.status for scene in read_stack(f"{site}/stack").scenes]
    assert statuses == ["registered", "refused", "registered", "bad input"]
    published = list_items(f"{site}/catalog.json")
    assert list(published) == ["t0-registered", "t1-registered"]
    with open_dataset([f"{site}/stack/stack.vrt"]) as series:
        for band, name in enumerate(published.values(), 1):
            asset = pystac.Item.from_dict(json.loads(location(name).read_bytes()), name).assets["registered"]
            with open_dataset([asset.get_absolute_href()]) as scene:
                np.testing.assert_array_equal(series.read(band), scene.read(1))
