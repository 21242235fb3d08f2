"""The rational polynomial camera model (RPC00B), on whole arrays of points."""

from dataclasses import dataclass, replace

import numpy as np
from rasterio.rpc import RPC

from rae_core.geometry.polynomial import solve_2x2

_AXES = ("LONG", "LAT", "HEIGHT", "SAMP", "LINE")
_PARTS = ("SAMP_NUM", "SAMP_DEN", "LINE_NUM", "LINE_DEN")
_CLOSE = 0.005  # pixels


@dataclass(frozen=True)
class Rpc:
    """`offsets` and `scales` are of (lon, lat, height, col, row). `coefficients` (4, 20) holds the
    numerator and denominator of col, then those of row. Heights are above the ellipsoid.
    """

    offsets: np.ndarray
    scales: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def from_gdal(cls, rpc: RPC) -> "Rpc":
        # The model counts from the centre of the first pixel.
        offsets = [rpc.long_off, rpc.lat_off, rpc.height_off, rpc.samp_off + 0.5, rpc.line_off + 0.5]
        scales = [rpc.long_scale, rpc.lat_scale, rpc.height_scale, rpc.samp_scale, rpc.line_scale]
        parts = [rpc.samp_num_coeff, rpc.samp_den_coeff, rpc.line_num_coeff, rpc.line_den_coeff]
        return cls(np.array(offsets), np.array(scales), np.array(parts))

    def tags(self) -> dict[str, str]:
        """As GDAL's RPC metadata."""
        offsets = self.offsets - [0, 0, 0, 0.5, 0.5]
        tags = {f"{axis}_OFF": repr(value) for axis, value in zip(_AXES, offsets.tolist(), strict=True)}
        tags |= {f"{axis}_SCALE": repr(value) for axis, value in zip(_AXES, self.scales.tolist(), strict=True)}
        return tags | {
            f"{part}_COEFF": " ".join(map(repr, row))
            for part, row in zip(_PARTS, self.coefficients.tolist(), strict=True)
        }

    def sidecar(self) -> str:
        """The text of the NAME_rpc.txt that GDAL reads beside an image, in the order of lines that is usual there."""
        tags = self.tags()
        axes = ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")
        lines = [f"{axis}_{kind}: {tags[f'{axis}_{kind}']}" for kind in ("OFF", "SCALE") for axis in axes]
        for part in (*_PARTS[2:], *_PARTS[:2]):
            lines += [f"{part}_COEFF_{n}: {value}" for n, value in enumerate(tags[f"{part}_COEFF"].split(), 1)]
        return "\n".join(lines) + "\n"

    def refitted(self, lonlat: np.ndarray, heights: np.ndarray, pixels: np.ndarray) -> "Rpc":
        """With numerators that take points (n, 2) at heights (n,) to `pixels` (n, 2), by least squares.

        As few terms change as will do: a crop of a scene says little about the higher ones.
        """
        terms, gaps = self._terms(lonlat, heights), (pixels - self.to_pixels(lonlat, heights)) / self.scales[3:]
        coefficients = self.coefficients.copy()
        for axis in (0, 1):
            design = terms / (terms @ self.coefficients[2 * axis + 1])[:, None]
            for count in (4, 10, 20):  # linear, quadratic, cubic
                change = np.linalg.lstsq(design[:, :count], gaps[:, axis])[0]
                if np.abs(design[:, :count] @ change - gaps[:, axis]).max() * self.scales[3 + axis] < _CLOSE:
                    break
            coefficients[2 * axis, :count] += change
        return replace(self, coefficients=coefficients)

    def to_pixels(self, lonlat: np.ndarray, heights: np.ndarray | float) -> np.ndarray:
        sums = self._terms(lonlat, heights) @ self.coefficients.T
        return sums[..., ::2] / sums[..., 1::2] * self.scales[3:] + self.offsets[3:]

    def _terms(self, lonlat: np.ndarray, heights: np.ndarray | float) -> np.ndarray:
        x = ((lonlat[..., 0] - self.offsets[0] + 180) % 360 - 180) / self.scales[0]
        y = (lonlat[..., 1] - self.offsets[1]) / self.scales[1]
        z = np.broadcast_to((heights - self.offsets[2]) / self.scales[2], x.shape)
        xx, yy, zz = x * x, y * y, z * z
        terms = [np.ones_like(x), x, y, z, x * y, x * z, y * z, xx, yy, zz, x * y * z]
        terms += [x * xx, x * yy, x * zz, xx * y, y * yy, y * zz, xx * z, yy * z, z * zz]
        return np.stack(terms, axis=-1)

    def to_ground(self, pixels: np.ndarray, heights: np.ndarray | float) -> np.ndarray:
        """(lon, lat), by Newton's method."""
        lonlat, small = np.broadcast_to(self.offsets[:2], pixels.shape), np.diag(self.scales[:2]) * 1e-5
        for _ in range(10):
            here = self.to_pixels(lonlat, heights)
            if not np.any(np.abs(pixels - here) > 1e-6):
                break
            slopes = np.stack([self.to_pixels(lonlat + step, heights) - here for step in small], axis=-1)
            lonlat = lonlat + solve_2x2(slopes, pixels - here) @ small
        return lonlat
