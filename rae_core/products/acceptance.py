"""The user's acceptance policy. It judges a finished registration, so changing it recomputes nothing."""

from rae_core.errors import InputError
from rae_core.raster.georeference.crs import declared
from rae_core.raster.grids.grid_mapping import WorkingGridMapping
from rae_core.raster.read.source import Source
from rae_core.settings import AcceptanceSettings
from rae_core.stages.accuracy.record import SigmaSummary, Verification


def metres_per_pixel(reference: WorkingGridMapping) -> float | None:
    """The size of a pixel of the reference file; None without a CRS."""
    working = reference.metres()
    return working / reference.file_pixels() if working else None


def check_units(policy: AcceptanceSettings, reference: Source) -> None:
    """Raises `InputError` for a limit in metres on a picture."""
    for flag, limit in (("--max-sigma", policy.max_sigma), ("--max-ce90", policy.max_ce90)):
        if isinstance(limit, str) and declared(reference.crs) is None:
            raise InputError(f"{reference.name}: it has no CRS, so give {flag} in pixels.")


def verified_share(verification: Verification | None, has_field: bool) -> float:
    """Of the overlap, where the images match as the result says. A field follows the displaced ground too."""
    if verification is None:
        return 0.0
    return verification.verified + (verification.displaced if has_field else 0.0)


def breaches(policy: AcceptanceSettings, sigma: SigmaSummary, verified: float, metres: float | None) -> list[str]:
    """A sentence for each limit that is not met. `sigma` is in reference pixels, each of so many `metres`."""
    found = []
    if policy.max_sigma is not None:
        limit, scale, unit = _in_its_unit(policy.max_sigma, metres)
        if not sigma.maximum * scale <= limit:
            found.append(
                f"Sigma reaches {sigma.maximum * scale:.3g} {unit} (mean {sigma.mean * scale:.3g}), and --max-sigma "
                f"demands {limit:g} {unit} everywhere."
            )
    if policy.max_ce90 is not None:
        limit, scale, unit = _in_its_unit(policy.max_ce90, metres)
        if not sigma.ce90 * scale <= limit:
            found.append(f"CE90 is {sigma.ce90 * scale:.3g} {unit}, and --max-ce90 demands {limit:g} {unit}.")
    if policy.min_verified is not None and verified < policy.min_verified:
        found.append(
            f"The verified share of the overlap is {verified:.3g}, and --min-verified demands {policy.min_verified:g}."
        )
    return found


def _in_its_unit(limit: float | str, metres: float | None) -> tuple[float, float, str]:
    """The limit's number, its units in a reference pixel, and their name."""
    if not isinstance(limit, str):
        return limit, 1.0, "px"
    if metres is None:
        raise InputError(f"The reference has no CRS, so a limit cannot be {limit}. Give it in pixels.")
    return float(limit.removesuffix("m")), metres, "m"
