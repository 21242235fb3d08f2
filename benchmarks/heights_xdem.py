"""xdem's side of `heights.py`, for an interpreter of its own: REFERENCE TEMPLATE SQUARES.npz OUT.npz.

It aligns by Nuth and Kääb, and models the error by slope and curvature with a Gaussian and a spherical variogram.
"""

import sys
import time

import numpy as np
import xdem  # type: ignore[import-not-found]


def main(reference_path: str, template_path: str, squares_path: str, out: str) -> None:
    start = time.process_time()
    reference = xdem.DEM(reference_path)
    template = xdem.DEM(template_path).reproject(reference, resampling="cubic", silent=True)
    change = xdem.coreg.NuthKaab().fit_and_apply(reference, template, random_state=0) - reference
    terrain = xdem.terrain.get_terrain_attribute(reference, ["slope", "max_curvature"])
    errors = xdem.spatialstats.infer_heteroscedasticity_from_stable(change, [terrain[0], np.abs(terrain[1])])[0]
    models = ["Gaussian", "Spherical"]
    variogram = xdem.spatialstats.infer_spatial_correlation_from_stable(change, models, errors=errors, random_state=0)[
        1
    ]
    difference, sigma, squares = change.get_nanarray(), errors.get_nanarray(), np.load(squares_path)
    means, sigmas, side = [], [], int(squares["side"])
    for col, row in squares["corners"]:
        values, spreads = (each[row : row + side, col : col + side] for each in (difference, sigma))
        known = np.isfinite(values + spreads)
        samples = xdem.spatialstats.neff_exact(np.argwhere(known) * reference.res[0], spreads[known], variogram)
        means.append(values[known].mean())
        sigmas.append(spreads[known].mean() / np.sqrt(samples))
    np.savez(out, difference=difference, sigma=sigma, means=means, sigmas=sigmas, seconds=time.process_time() - start)


if __name__ == "__main__":
    main(*sys.argv[1:])
