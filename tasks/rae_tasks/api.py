"""The Python calls. Each runs the same tasks as the command line."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rae_core.errors import InputError
from rae_core.raster.stores.fingerprint import one_run
from rae_core.raster.stores.names import location
from rae_core.util.threads import using_threads
from rae_tasks.execution.runner import run_tasks
from rae_tasks.outputs.held import Held, holding
from rae_tasks.outputs.result import Result
from rae_tasks.outputs.stack.result import StackResult
from rae_tasks.planning.keywords import naming_keywords
from rae_tasks.planning.memory_inputs import FOLDER, SavedInputs, check_limits, chosen_variables, is_name
from rae_tasks.planning.options import shown
from rae_tasks.planning.point_tables import is_point_table, save_points
from rae_tasks.storage.atomic import temporary_folder
from rae_tasks.workflows import apply as applying
from rae_tasks.workflows.register import Register
from rae_tasks.workflows.stack.task import RegisterStack
from rae_tasks.workflows.unsaved import errors_reworded, in_memory_images, register_unsaved, without_folder

PathLike = str | os.PathLike[str]
apply = naming_keywords()(one_run()(applying.apply))
apply.__module__ = __name__  # where pickle must find it, for a pool


@naming_keywords()
def register(
    reference: Any,
    template: Any,
    out: PathLike | None = None,
    *,
    workers: int = 1,
    threads: int | None = None,
    scheduler_url: str | None = None,
    **options: Any,
) -> Result:
    """Register `template` to `reference`.

    Parameters
    ----------
    reference, template
        The image that stays in place, and the one to correct. Each is a path or URL, a list of tiles, a
        `pystac.Item`, an open dataset of rasterio, a DataArray or Dataset, or an array of NumPy, masked or not:
        (rows, cols), (bands, rows, cols) or (rows, cols, colours). The reference of a DEM may also be points with
        heights: a file, a DataFrame, a GeoDataFrame or a structured array.
    out
        A folder for the outputs. Without one, the result is held in memory and nothing is left on disk.
    workers, threads
        Tasks at a time, and threads in each: by default the usable cores, up to 8. One worker is the calling thread.
        Only the main thread of a process that is no daemon starts more.
    scheduler_url
        A luigid to run the tasks under.
    **options
        Those of `rae register`, with underscores. A mask may also be an array that is true on the ground to leave
        out, or polygons of shapely; `dem` may be a DataArray.

    Returns
    -------
    Result
        A refusal is a result too, with `registered` false.

    Raises
    ------
    InputError
        For an input or an option that is unusable. Any other failure is a `RaeError`.
    """
    given = {"reference": reference, "template": template}
    images = {role: chosen_variables(image, role, options) for role, image in given.items()}
    run = partial(Register.run_with, run_tasks=partial(run_tasks, workers=workers, scheduler_url=scheduler_url))
    with _session(out, threads) as saved:
        saved.protect([reference, template, *options.values()])
        if is_point_table(reference):
            images["reference"] = save_points(reference, saved)
        check_limits(images)
        options = saved.options(options)
        files = {role: saved.raster(image, role) for role, image in images.items()}
        arrays, resampling = in_memory_images(images, files, saved), options.get("resampling") or "auto"
        if out is not None:
            return holding(run(Register(**files, out=out, **options)), Held(arrays, resampling=resampling))
        task = Register(**files, out=saved.temporary / "out", **options | {"no_export": True})
        needs_scheduler = workers != 1 or scheduler_url or options.get("cache")
        result, held = register_unsaved(task, run if needs_scheduler else None)
        return without_folder(result, replace(held, images=held.images | arrays, resampling=resampling), saved)


@naming_keywords()
def register_stack(
    images: Any,
    out: PathLike | None = None,
    *,
    reference: Any = None,
    keep_fixed: bool = False,
    bands: bool = False,
    mosaic: bool = False,
    workers: int = 1,
    threads: int | None = None,
    scheduler_url: str | None = None,
    **options: Any,
) -> StackResult:
    """Adjust many scenes together.

    Parameters
    ----------
    images
        A cube with a time axis, as a DataArray, a Dataset or an array (times, rows, cols); the path of a table, a
        cube or a STAC collection; or a list of images as `register` takes them. A lazy cube is never loaded whole.
    out
        A folder for a result of each scene. Without one, they are held in memory and nothing is left on disk.
    reference
        An image to align to, a scene's name, or a cube's date or its number. By default, the mean of all scenes.
    keep_fixed
        Add the scenes to the stack in `out`, and move no earlier one.
    bands
        The bands of one file are the scenes.
    mosaic
        Also blend the scenes into `mosaic.tif`.
    workers, threads, scheduler_url, **options
        As for `register`. A mask may have the cube's time axis.

    Returns
    -------
    StackResult
        A scene that is refused or unusable has its status and reason there.

    Raises
    ------
    InputError
        For what spoils the whole stack. Any other failure is a `RaeError`.
    """
    from rae_tasks.workflows.stack.cubes import held_stack, save_scenes

    for name, is_set in {"keep_fixed": keep_fixed, "bands": bands, "mosaic": mosaic}.items():
        if is_set and out is None:
            raise InputError(f"{name} needs a folder. Give `out`.")
    with _session(out, threads) as saved:
        saved.protect([images, reference, *options.values()])
        scenes = save_scenes(images, reference, options, saved)
        task = RegisterStack(
            images=scenes.images,
            out=saved.temporary / "out" if out is None else out,
            reference=scenes.reference,
            keep_fixed=keep_fixed,
            bands=bands,
            mosaic=mosaic,
            **scenes.options | ({"no_export": True} if out is None else {}),
        )
        stack = task.run_with(partial(run_tasks, workers=workers, scheduler_url=scheduler_url))
        return held_stack(stack, scenes, saved, keeps_folder=out is not None)


@contextlib.contextmanager
def _session(out: PathLike | None, threads: int | None) -> Iterator[SavedInputs]:
    """One call's run, threads and temporary folder. Arrays are saved in `out`, if given, since its VRTs name them."""
    if out is not None and (not is_name(out) or out == ""):
        raise InputError(f"`out` cannot be {shown(out)}. Give the path of a folder, or leave it out.")
    if threads is not None and (isinstance(threads, bool) or not isinstance(threads, int | np.integer) or threads < 1):
        raise InputError(f"`threads` cannot be {shown(threads)}. Give a whole number from 1.")
    with one_run(), using_threads(threads and int(threads)), temporary_folder() as temporary:
        saved = SavedInputs((temporary if out is None else location(out)) / FOLDER, temporary)
        with errors_reworded(saved):
            yield saved
