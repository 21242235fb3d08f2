"""An ingest pipeline: fetch scenes, register them to a library of tiles, and accept or quarantine each.

python examples/ingest.py LIBRARY SCENE... WORK_FOLDER [--scheduler-url http://127.0.0.1:8082] [--workers 2]
"""

import argparse
import json
import shutil
import sys
from pathlib import Path

import luigi

from rae_tasks import RegisterBatch, read_result, warm_up


class Fetch(luigi.Task):
    """Stands for a download."""

    source: luigi.Parameter[str] = luigi.Parameter()
    work: luigi.Parameter[str] = luigi.Parameter()

    def output(self) -> luigi.LocalTarget:
        return luigi.LocalTarget(Path(self.work, "fetched", Path(self.source).name))

    def run(self) -> None:
        with self.output().temporary_path() as path:
            shutil.copyfile(self.source, path)


class Ingest(luigi.Task):
    """Writes WORK/NAME.json for each scene, and copies those that are not accepted to WORK/quarantine."""

    library: luigi.Parameter[str] = luigi.Parameter()
    scenes: luigi.ListParameter = luigi.ListParameter()
    work: luigi.Parameter[str] = luigi.Parameter()

    def requires(self) -> RegisterBatch:
        return RegisterBatch(
            reference=self.library,
            templates=[Fetch(source=scene, work=self.work) for scene in self.scenes],
            out=Path(self.work, "registered"),
            grid="overlap",
            max_ce90="15m",
            min_verified=0.3,
        )

    def output(self) -> list[luigi.LocalTarget]:
        return [luigi.LocalTarget(Path(self.work, f"{Path(scene).stem}.json")) for scene in self.scenes]

    def run(self) -> None:
        quarantine = Path(self.work, "quarantine")
        quarantine.mkdir(exist_ok=True)
        for row, target in zip(self.requires().result(), self.output(), strict=True):
            if row["status"] == "registered":
                result = read_result(row["out"])
                record = {
                    "accepted": f"{result.folder}/registered.tif",
                    "ce90_m": result.ce90 and result.ce90.metres,
                    "tiles": result.inputs["reference"].tiles,
                }
            else:
                shutil.copy(row["template"], quarantine)
                record = {"quarantined": row["reason"], "status": row["status"]}
            with target.open("w") as file:
                json.dump(record, file)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library", help="a raster, or a folder, pattern or STAC collection of tiles")
    parser.add_argument("scenes", nargs="+", help="files with distinct names")
    parser.add_argument("work")
    parser.add_argument("--scheduler-url")
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    if given.workers > 1:
        warm_up()
    task = Ingest(library=given.library, scenes=given.scenes, work=given.work)
    scheduler = {"scheduler_url": given.scheduler_url} if given.scheduler_url else {"local_scheduler": True}
    luigi.build([task], workers=given.workers, log_level="WARNING", **scheduler)
    return 0 if task.complete() else 1  # `build` returns True even when an input is missing


if __name__ == "__main__":
    sys.exit(main())
