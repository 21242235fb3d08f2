"""Cubes of xarray through `register_stack`, and the notebook that shows it."""

import pickle
import sys
from pathlib import Path

import dask
import nbclient
import nbformat
import numpy as np
import odc.stac
import pystac
import pytest
import stackstac
import xarray
from support import ROOT, errors_of, shell

from examples.demo_catalogue import scenes, write_items
from rae_core.experiments.simulation.capture import SimulatedPair
from rae_core.geometry.grid import mesh
from rae_tasks import InputError, read_stack, register_stack
from rae_tasks.planning.labelled import image_of

STATUS = ["registered", "registered", "registered", "refused", "registered"]


@pytest.fixture(scope="module")
def items(tmp_path_factory):
    folder = tmp_path_factory.mktemp("items")
    return pystac.ItemCollection.from_file(str(write_items(folder, str(folder))))


@pytest.fixture(scope="module")
def cube(items):
    grid = scenes().captures[0].grid
    left, top = grid.transform[2::3]
    extent = {"x": (left, left + 160 * 30), "y": (top - 160 * 30, top)}
    return odc.stac.load(items, chunks={"time": 2, "y": 64, "x": 100}, crs=grid.crs, resolution=30, **extent)["red"]


@pytest.fixture(scope="module")
def stack(cube):
    return register_stack(cube, reference=cube.time[0])


def test_each_pixel_of_the_aligned_cube_comes_from_its_true_ground(cube, stack):
    captures = scenes().captures
    pixels = mesh(np.arange(160), np.arange(160)) + 0.5
    own = xarray.Dataset({name: xarray.zeros_like(cube) + pixels[..., n] for n, name in enumerate(("col", "row"))})
    aligned = stack.to_xarray(own).compute()
    assert list(aligned.status) == STATUS
    for step in (1, 2, 4):
        sources = np.dstack([aligned.col[step], aligned.row[step]])[25:-25, 25:-25]
        truth = captures[0].pixels(captures[step].ground(sources))
        assert np.abs(truth - pixels[25:-25, 25:-25]).max() < 0.3
        centre = captures[0].pixels(captures[step].ground(np.array([80.0, 80.0]))) - 80
        assert (aligned.shift_col[step], aligned.shift_row[step]) == pytest.approx(centre, abs=0.2)
    assert np.isnan(aligned.col[3]).all() and np.isnan(aligned.sigma[3]) and str(aligned.reason[3].item())
    assert (stack.folder, repr(stack)) == ("", "<StackResult: 4 registered, 1 refused>")


def test_the_cube_stays_lazy_and_a_chunk_needs_only_those_under_it(cube, stack):
    touched = []

    def noted(block, block_id=None):
        touched.append(block_id)
        return block

    aligned = stack.to_xarray(cube.copy(data=cube.data.map_blocks(noted, meta=cube.data._meta)))
    assert touched == []
    xarray.align(aligned, cube, join="exact")
    assert aligned.odc.geobox == cube.odc.geobox
    corner = aligned[4, :64, :100].values
    assert sorted(touched) == [(2, row, col) for row in (0, 1) for col in (0, 1)]
    whole = stack.to_xarray(cube.compute())
    assert isinstance(whole.data, np.ndarray)
    np.testing.assert_allclose(corner, whole[4, :64, :100], rtol=1e-4)
    np.testing.assert_allclose(stack.result(stack.scenes[4].name).warp(), whole[4], rtol=1e-4)


def test_it_is_computed_on_a_cluster(cube, stack):
    Path("aligned.pickle").write_bytes(pickle.dumps(stack.to_xarray()))
    program = """
import pickle, numpy
from dask.distributed import Client
if __name__ == "__main__":
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None):
        numpy.save("aligned.npy", pickle.load(open("aligned.pickle", "rb")).values)
"""
    Path("program.py").write_text(program)
    said = shell(sys.executable, "program.py")
    assert said.returncode == 0, said.stderr
    with dask.config.set(scheduler="synchronous"):
        np.testing.assert_array_equal(np.load("aligned.npy"), stack.to_xarray())


@pytest.mark.filterwarnings("ignore:::stackstac")
@pytest.mark.parametrize("labels", ["topleft", "center"])
def test_stackstac_labels_corners_or_centres_and_either_is_placed_right(items, labels):
    grid = scenes().captures[0].grid
    bounds = (450_000, 5_400_000 - 160 * 30, 450_000 + 160 * 30, 5_400_000)
    cube = stackstac.stack(items, epsg=int(grid.crs[5:]), resolution=30, bounds=bounds, xy_coords=labels, rescale=False)
    for scene in (cube[1, :, 10:, 20:], cube[1, :, 10:, 20:].drop_attrs()):
        header = image_of(scene, "cube").header
        assert (header.crs, header.transform) == (grid.crs, (30, 0, 450_000 + 600, 0, -30, 5_400_000 - 300))
        assert (header.meanings[0].name, header.tags["ACQUISITIONDATETIME"][:10]) == ("red", str(scenes().dates[1]))


def test_a_dataset_with_a_mask_for_each_date_and_a_folder(cube):
    scenes_ = cube[:3].compute()
    dataset = xarray.Dataset({"red": scenes_, "twice": (2 * scenes_).astype("uint16").assign_attrs(nodata=0)})
    hidden = xarray.zeros_like(scenes_, bool)
    hidden[2] = True
    stack = register_stack(dataset, "out", reference=0, template_subdataset="red", template_mask=hidden)
    aligned = stack.to_xarray()
    assert list(aligned.status[:2]) == ["registered"] * 2 and aligned.status[2] != "registered"
    assert aligned.twice.dtype == "uint16"
    np.testing.assert_allclose(aligned.twice[1], (2 * aligned.red[1]).fillna(0), atol=2)

    again = read_stack("out")
    errors, _ = errors_of(SimulatedPair(*scenes().captures[:2]), again.result(again.scenes[1].name))
    assert errors.max() < 0.3
    xarray.testing.assert_allclose(again.to_xarray(dataset[["red"]]).red, aligned.red)
    from_files = again.to_xarray().sel(x=aligned.x, y=aligned.y)
    np.testing.assert_allclose(from_files, aligned.red, rtol=1e-4)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda cube: {"images": cube[0]}, "none holds dates"),
        (lambda cube: {"images": 5.0}, "cannot be 5.0"),
        (lambda cube: {"reference": 9}, "has 5 dates"),
        (lambda cube: {"reference": "2001-01-01"}, "0 scenes at 2001-01-01"),
        (lambda cube: {"template_mask": cube[:2] > 0}, "other dates"),
        (lambda cube: {"keep_fixed": True}, "needs a folder"),
    ],
)
def test_a_wrong_argument_names_its_remedy(cube, change, expected):
    with pytest.raises(InputError, match=expected):
        register_stack(**{"images": cube} | change(cube))


@pytest.mark.filterwarnings("ignore::DeprecationWarning:jupyter")
def test_the_notebook_runs_in_under_15_lines():
    notebook = nbformat.read(ROOT / "examples/stac_to_cube.ipynb", 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert len([line for cell in code[1:] for line in cell.source.splitlines() if line]) < 15
    notebook.cells.append(nbformat.v4.new_code_cell("print(*aligned.status.values, float(aligned.sigma.max()))"))
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": ROOT / "examples"}}).execute()
    *status, sigma = notebook.cells[-1].outputs[0].text.split()
    assert (status, float(sigma) < 0.2) == (STATUS, True)
    shown = [output.get("data", {}) for cell in code for output in cell.outputs]
    assert sum("image/png" in each for each in shown) == 2
    assert "Registered." in shown[-2].get("text/html", "") + shown[-1].get("text/html", "")
