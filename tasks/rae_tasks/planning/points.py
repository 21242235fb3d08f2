"""The job of a DEM whose reference is points with heights."""

from dataclasses import replace

from msgspec.structs import replace as changed

from rae_core.errors import InputError
from rae_core.raster.stores.names import exists, is_local
from rae_core.raster.vectors.points import PointFile
from rae_tasks.planning.job import Job
from rae_tasks.planning.options import Options
from rae_tasks.planning.plan import plan


def plan_on_points(path: str, template: list[str], out: str, options: Options) -> Job:
    """The DEM as its georeferencing has it stands in for the reference, and gives the result its grid and its CRS.

    The reference's masks lie on that grid, and leave out points. The model is a shift unless --order is given.
    """
    points, method = PointFile.of(path, options.reference.subdataset), options.method
    if is_local(path) and not exists(points.files[0]):
        raise InputError(f"{points.name}: no such file. Check the path.")
    order = method.em.order if "order" in options.given and method.em.order != "auto" else 0
    for flag, is_given in {
        "--model field": method.accuracy.model == "field",
        f"--order {order}": not isinstance(order, int),
        f"--template-kind {options.template.kind}": options.template.kind not in (None, "dem"),
        "--min-verified": method.acceptance.min_verified,
        "--points": options.pair.points,
        "--matches": options.pair.matches,
        "--dem": options.pair.dem,
    }.items():
        if is_given:
            raise InputError(f"{points.name}: points place a DEM by its heights, with a polynomial. Drop {flag}.")
    dem, own = changed(options.template, kind="dem"), options.reference
    job = plan(
        template,
        template,
        out,
        changed(
            options,
            reference=changed(dem, mask=own.mask, keep=own.keep, date=own.date),
            template=dem,
            method=changed(method, em=changed(method.em, order=order)),
        ),
    )
    if job.template.source.crs is None:
        raise InputError(
            f"{job.template.source.name}: it has no georeferencing, so no points can be laid on it. Add it."
        )
    return replace(job, altimetry=points, wider=None, warnings=list(dict.fromkeys(job.warnings)))
