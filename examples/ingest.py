"""A small ingest pipeline: fetch a scene, register it to a base map, and accept or quarantine it.

python examples/ingest.py BASE_MAP.tif INCOMING.tif WORK_FOLDER
"""

import json
import shutil
import sys
from pathlib import Path

import luigi

from rae_tasks import Register


class Fetch(luigi.Task):
    """Stands for a download."""

    source: luigi.Parameter[str] = luigi.Parameter()
    work: luigi.Parameter[str] = luigi.Parameter()

    def output(self) -> luigi.LocalTarget:
        return luigi.LocalTarget(Path(self.work) / "fetched" / Path(self.source).name)

    def run(self) -> None:
        with self.output().temporary_path() as path:
            shutil.copyfile(self.source, path)


class Ingest(luigi.Task):
    base_map: luigi.Parameter[str] = luigi.Parameter()
    scene: luigi.Parameter[str] = luigi.Parameter()
    work: luigi.Parameter[str] = luigi.Parameter()

    def requires(self) -> Register:
        return Register(
            reference=self.base_map,
            template=Fetch(source=self.scene, work=self.work),
            out=Path(self.work) / "registered" / Path(self.scene).stem,
            cache=Path(self.work) / "stages",
            max_sigma=0.5,
        )

    def output(self) -> luigi.LocalTarget:
        return luigi.LocalTarget(Path(self.work) / f"{Path(self.scene).stem}.json")

    def run(self) -> None:
        result = self.requires().result()
        if result.registered and result.ce90:
            record = {"accepted": f"{result.folder}/registered.tif", "ce90_m": result.ce90.metres}
        else:
            record = {"quarantined": result.reason}
        with self.output().open("w") as file:
            json.dump(record, file)


if __name__ == "__main__":
    base_map, scene, work = sys.argv[1:]
    task = Ingest(base_map=base_map, scene=scene, work=work)
    luigi.build([task], local_scheduler=True, log_level="WARNING")
    sys.exit(0 if task.complete() else 1)  # `build` returns True even when an input is missing
