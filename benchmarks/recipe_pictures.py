"""The pictures of docs/recipes.md, drawn from the files that its commands leave in the current folder."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imread

from rae_core.raster.stores.datasets import open_dataset
from rae_core.raster.stores.names import location


def _read(name: str | Path, band: int = 1) -> np.ndarray:
    with open_dataset([str(name)]) as dataset:
        return dataset.read(band, masked=True).astype(float).filled(np.nan)


def _grey(name: str | Path, window: Any = ...) -> np.ndarray:
    pixels = _read(name)[window]
    low, high = np.nanquantile(pixels, [0.02, 0.95])
    return np.clip((pixels - low) / (high - low), 0, 1)


def _panels(images: dict[str, np.ndarray], height: float = 3.3, **style: Any) -> tuple[Figure, list[Any]]:
    figure = Figure((8, height), dpi=90, layout="constrained")
    drawn = []
    for axes, (title, image) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        drawn.append(axes.imshow(image, **{"cmap": "gray"} | style))
        axes.set(title=title, xticks=[], yticks=[])
    return figure, drawn


def radar() -> Figure:
    files = {
        "Optical": "simulated_optical.tif",
        "Radar, before": "simulated_radar.tif",
        "After": "radar/registered.tif",
    }
    return _panels({title: _grey(name, np.s_[180:400, 400:620]) for title, name in files.items()}, 2.9)[0]


def _laid_over(picture: str, reference: str, out: str) -> Figure:
    base, placed = _grey(f"simulated_{reference}.tif"), _grey(f"{out}/registered.tif")
    sepia = np.where(np.isnan(placed)[..., None], base[..., None], (0.2 + 0.8 * placed[..., None]) * [1, 0.8, 0.5])
    images = {f"The {picture}": _grey(f"simulated_{picture}.tif"), f"The {reference}": base, "Registered": sepia}
    return _panels(images, 2.9)[0]


def scan() -> Figure:
    return _laid_over("scan", "orthophoto", "scan")


def drone() -> Figure:
    return _laid_over("frame", "orthoimage", "drone")


def landsat() -> Figure:
    images = {
        "The base map": _grey("simulated_base.tif"),
        "SR_B5, corrected": _grey(next(Path("bands").glob("*SR_B5*"))),
        "QA_PIXEL, corrected": _grey(next(Path("bands").glob("*QA_PIXEL*"))),
    }
    return _panels(images, 2.5)[0]


def notebook() -> Figure:
    figure = Figure((8, 3.3), dpi=110)
    figure.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[]).imshow(imread("result.png"))
    return figure


def glacier() -> Figure:
    east, north, sigma = (_read("glacier/velocity.vrt", band) for band in (1, 2, 3))
    figure, drawn = _panels({"Speed, m/yr": np.hypot(east, north), "Its sigma, m/yr": sigma}, 2.7, cmap="viridis")
    rows, cols = np.indices(east.shape)[:, 12::24, 12::24]
    drawn[0].axes.quiver(cols, rows, east[rows, cols], north[rows, cols], color="white", scale=2000, minlength=0)
    for image in drawn:
        figure.colorbar(image, shrink=0.8)
    return figure


def dems() -> Figure:
    before, after = _read("simulated_new_dem.tif") - _read("simulated_old_dem.tif"), _read("dems/difference.tif")
    figure, drawn = _panels({"New minus old": before, "difference.tif": after}, 2.9, cmap="RdBu", vmin=-40, vmax=40)
    figure.colorbar(drawn[1], shrink=0.8, label="m")
    return figure


def series() -> Figure:
    scenes = sorted(Path().glob("simulated_20*.tif"))

    def darkest(names: list[Path]) -> np.ndarray:
        """The mean of each pixel's two darkest dates, which leaves out cloud and snow."""
        pixels = np.array([_read(name)[20:180, 20:180] for name in names])
        return np.sort(pixels / np.nanquantile(pixels, 0.25, axis=(1, 2), keepdims=True), axis=0)[:2].mean(axis=0)

    corrected = [Path("series", scene.stem, "registered.tif") for scene in scenes]
    images = {"One scene": 2.2 * _grey(scenes[1], np.s_[20:180, 20:180]) ** 0.5}
    return _panels(
        images | {"Composite, before": darkest(scenes), "After": darkest(corrected)}, 2.9, vmin=0.4, vmax=2.2
    )[0]


def bucket() -> Figure:
    figure = Figure((6, 3), dpi=90, layout="constrained")
    axes = figure.subplots()
    for scene in sorted(Path().glob("simulated_20*.tif")):
        item = json.loads(location(f"s3://bucket/done/{scene.stem}/item.json").read_bytes())
        label = "{datetime:.10}, sigma {sigma:.1f} m".format(
            **item["properties"], sigma=item["properties"]["rae:sigma_m"]
        )
        axes.plot(*np.transpose(item["geometry"]["coordinates"][0]), linewidth=1, label=label)
    axes.set(xlabel="Longitude", ylabel="Latitude", aspect=1 / np.cos(np.radians(item["bbox"][1])))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


PICTURES: dict[str, Callable[[], Figure]] = {
    each.__name__: each for each in (radar, notebook, landsat, scan, drone, glacier, dems, series, bucket)
}
