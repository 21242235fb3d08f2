"""Watch a STAC collection, add each new scene to a stack in a bucket, publish its Item, and put refusals aside.

    python watch.py COLLECTION s3://BUCKET/SITE [--reference BASE_MAP] [--every SECONDS] [--scheduler-url URL]
    python watch.py --assist --scheduler-url URL     # on any number of other hosts

Run one watcher for a site. It needs the s3 extra and boto3, and writes under SITE:

    stack/              the stack, with a result for each scene, and the stage cache
    items/ID.json       the Item of each registered scene
    refused/ID.json     why a scene is not among them. It is published once a later scene ties it in
    catalog.json        a STAC catalogue of the items
"""

import argparse
import json
import posixpath
import sys
import time
from typing import Any

import luigi
from luigi.contrib.s3 import S3Client, S3Target

from rae_tasks import RaeError, RegisterStack, list_items, warm_up


class Publish(luigi.Task):
    """Bring the catalogue up to date with the stack of these scenes."""

    scenes: luigi.ListParameter = luigi.ListParameter()
    site: luigi.Parameter[str] = luigi.Parameter()
    reference: luigi.Parameter[str] = luigi.Parameter(default="")

    def requires(self) -> RegisterStack:
        # What has been published must not move when a scene is added.
        return RegisterStack(
            images=list(self.scenes), reference=self.reference or None, out=f"{self.site}/stack", keep_fixed=True
        )

    def output(self) -> S3Target:
        return S3Target(f"{self.site}/catalog.json")

    def complete(self) -> bool:
        """The catalogue has one name, so it says which state of the stack it shows."""
        if not (self.output().exists() and self.requires().complete()):
            return False
        return json.loads(S3Client().get_as_string(self.output().path))["stack"] == self.requires().result().digest

    def run(self) -> None:
        stack, store = self.requires().result(), S3Client()

        def put(name: str, document: dict[str, Any]) -> None:
            store.put_string(json.dumps(document, indent=1), f"{self.site}/{name}", ContentType="application/json")

        def names_in(folder: str) -> set[str]:
            return set(store.list(f"{self.site}/{folder}/"))

        before = {folder: names_in(folder) for folder in ("items", "refused")}
        for scene in stack.scenes:
            file = f"{scene.name}.json"
            if scene.status == "registered":
                item = json.loads(store.get_as_string(f"{stack.folder}/{scene.name}/item.json"))
                for asset in item["assets"].values():
                    asset["href"] = posixpath.normpath(f"../stack/{scene.name}/{asset['href']}")
                item["links"] += [_link(relation, "../catalog.json") for relation in ("root", "parent")]
                put(f"items/{file}", item)
            else:
                put(f"refused/{file}", {"source": scene.path, "status": scene.status, "reason": scene.reason})
            if file in before[other := "refused" if scene.status == "registered" else "items"]:
                store.remove(f"{self.site}/{other}/{file}")

        # Scenes that have left the collection stay in the catalogue.
        links = [_link("root", "./catalog.json"), *(_link("item", f"./items/{n}") for n in sorted(names_in("items")))]
        about = {"id": posixpath.basename(self.site), "description": "Scenes registered by luigi-rae"}
        put(
            "catalog.json", {"type": "Catalog", "stac_version": "1.1.0", **about, "links": links, "stack": stack.digest}
        )


def _link(relation: str, href: str) -> dict[str, str]:
    return {"rel": relation, "href": href, "type": "application/json"}


def look(collection: str, site: str, reference: str = "", url: str | None = None) -> bool:
    """Whether the site is up to date afterwards. `url` is that of a luigid."""
    luigi.task_register.Register.clear_instance_cache()  # Luigi would keep every task of every look
    try:
        scenes = tuple(sorted(list_items(collection).values()))
        if len(scenes) + bool(reference) < 2:
            return True  # too few for a stack yet
        task = Publish(scenes=scenes, site=site.rstrip("/"), reference=reference)
        luigi.build([task], log_level="WARNING", local_scheduler=not url, scheduler_url=url or "")
        luigid: Any = url and luigi.RemoteScheduler(url)
        while luigid and task.task_id in luigid.task_list("RUNNING", ""):
            time.sleep(1)  # Luigi returns as soon as an assistant has the last task
        return task.complete()  # `build` returns True even when an input is missing
    except (RaeError, luigi.RPCError) as error:
        print(error, file=sys.stderr)
        return False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("collection", nargs="?", help="a STAC file or URL")
    parser.add_argument("site", nargs="?", help="s3://BUCKET/PREFIX")
    parser.add_argument("--reference", default="", help="a base map; else the mean of the first scenes")
    parser.add_argument("--every", type=float, metavar="SECONDS", help="else look once")
    parser.add_argument("--scheduler-url", metavar="URL")
    parser.add_argument("--assist", action="store_true", help="run the tasks that a watcher gives to luigid")
    arguments = parser.parse_args()
    if not (arguments.scheduler_url if arguments.assist else str(arguments.site).startswith("s3://")):
        parser.error("give a collection and an s3:// site, or --assist and --scheduler-url")
    if arguments.scheduler_url:
        warm_up()  # with the time-out in luigi.cfg, each task is a fork
    if arguments.assist:
        return 0 if luigi.build([], assistant=True, log_level="WARNING", scheduler_url=arguments.scheduler_url) else 1
    while True:
        done = look(arguments.collection, arguments.site, arguments.reference, arguments.scheduler_url)
        if arguments.every is None:
            return 0 if done else 1
        time.sleep(arguments.every)  # what failed is tried again then


if __name__ == "__main__":
    sys.exit(main())
