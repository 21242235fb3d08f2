"""A result as a row of the summary of a batch or a stack."""

from typing import Any

from rae_core.raster.stores.objects import Location
from rae_core.redaction import redacted
from rae_tasks.outputs.result import Result

COLUMNS = (
    "name", "status", "shift_col_px", "shift_row_px", "shift_east_m", "shift_north_m", "sigma_px", "sigma_max_px",
    "sigma_m", "reason", "warnings", "reference", "template", "out", "shift_x", "shift_y",
    "vertical_offset_m", "vertical_sigma_m", "nmad_before_m", "nmad_after_m",
)  # fmt: skip


def blank_row(name: str, reference: str, template: str, out: Location) -> dict[str, Any]:
    named = {"name": name, "reference": redacted(reference), "template": redacted(template), "out": str(out)}
    return dict.fromkeys(COLUMNS) | named


def figures_of(result: Result) -> dict[str, Any]:
    """The cells of a row that come from a result."""
    warnings = ["The images are simulated."] * result.simulated + result.warnings
    row: dict[str, Any] = {"status": result.status, "reason": result.reason, "warnings": " ".join(warnings)}
    if result.shift:
        row["shift_col_px"], row["shift_row_px"] = result.shift.pixels
        row["shift_x"], row["shift_y"] = result.shift.grid or (None, None)
        row["shift_east_m"], row["shift_north_m"] = result.shift.metres or (None, None)
    if result.sigma:
        row |= {"sigma_px": result.sigma.mean, "sigma_max_px": result.sigma.maximum}
        row["sigma_m"] = result.sigma_metres.mean if result.sigma_metres else None
    if vertical := result.vertical:
        row |= {"vertical_offset_m": vertical.offset, "vertical_sigma_m": vertical.sigma}
        row |= {"nmad_before_m": vertical.nmad_before, "nmad_after_m": vertical.nmad_after}
    return row
