"""A result in words, for the terminal and the report."""

from rae_core.stages.vertical.record import Vertical
from rae_tasks.outputs.result import Result


def summary_rows(result: Result) -> list[tuple[str, str]]:
    """(heading, text) pairs."""
    rows = []
    for part, image in result.inputs.items():
        notes = [
            image.kind + " (judged from its pixels)" * (image.kind_from == "pixels"),
            f"mean of bands {'+'.join(map(str, sorted(image.bands)))}"
            if len(image.bands) > 1
            else f"band {image.band}",
        ]
        notes += ["upsampled {:g} × {:g}".format(*image.upsampling)] * (max(image.upsampling) > 1)
        notes += [f"{flaw} removed" for flaw in image.removed]
        notes += [f"relief {image.relief}"] * (not image.relief.startswith("none"))
        rows.append((part.upper() if part == "dem" else part.capitalize(), f"{image.path}: {', '.join(notes)}"))
    if shift := result.shift:
        text = "{:+.3f} columns, {:+.3f} rows".format(*shift.pixels)
        rows.append(
            (
                "Shift",
                text + (" = {:+.2f} m east, {:+.2f} m north".format(*shift.metres) if shift.metres else ""),
            )
        )
    turn = result.diagnostics.turn
    if (
        turn
        and result.registered
        and (turn.mirrored or abs(turn.degrees) > 2 or max(abs(s - 1) for s in turn.scales) > 0.03)
    ):
        text = "{:+.2f}° clockwise, scaled by {:.3f} across and {:.3f} down".format(turn.degrees, *turn.scales)
        rows.append(("Turn", "mirrored top to bottom, then " * turn.mirrored + text))
    if sigma := result.sigma:
        metres = f" = {result.sigma_metres.mean:.3g} m" if result.sigma_metres else ""
        area = f"under {sigma.area_sigma:g} px on {sigma.area_share:.0%} of the overlap"
        rows.append(
            (
                "Sigma",
                f"{sigma.mean:.3f} px{metres}, from {sigma.minimum:.3f} to {sigma.maximum:.3f} px; {area}",
            )
        )
    if ce90 := result.ce90:
        rows.append(("CE90", f"{ce90.pixels:.3f} px" + (f" = {ce90.metres:.3g} m" if ce90.metres else "")))
    if (shares := result.verification) and result.registered:
        moved = f" by up to {shares.largest:.3g} px" if shares.displaced else ""
        found = f"{shares.verified:.0%} verified, {shares.displaced:.0%} displaced{moved}"
        rows.append(("Ground", f"{found}, {shares.unverified:.0%} unverified"))
    rows += _height_rows(result.vertical) if result.vertical else []
    if result.registered:
        counts, lean = result.counts, result.diagnostics.relief_lean
        relief = ", relief of {:+.2f} m east and {:+.2f} m north per metre".format(*lean) if lean else ""
        relief += ", and a dense field" * (result.settings.get("model") == "field")
        rows.append(
            (
                "Model",
                f"order {result.order}{relief}; {counts.inliers} inliers from {counts.fragments} fragments",
            )
        )
    for kind, correction in result.corrections.items():
        text = f"{correction.file}, within {correction.max_px:.3f} px of the model" if correction.file else ""
        rows.append(("RPCs" if kind == "rpc" else "VRT", text or f"Left out. {correction.reason}"))
    return rows


def _height_rows(vertical: Vertical) -> list[tuple[str, str]]:
    text = f"{vertical.offset:+.2f} ± {vertical.sigma:.2f} m"
    if vertical.tilt:
        text += ", tilted {:+.3f} m/km east and {:+.3f} m/km north".format(*vertical.tilt)
    fate = "not removed; --vertical offset does that" if vertical.removed == "off" else "removed"
    before = "unknown" if vertical.nmad_before is None else f"{vertical.nmad_before:.2f} m"
    against = f", against {vertical.against}" if vertical.against else ""
    return [
        ("Height", f"{text}, on the {vertical.stable_share:.0%} of the ground that is stable; {fate}"),
        ("NMAD", f"{before} before, {vertical.nmad_after:.2f} m after{against}"),
    ]


def summary_text(result: Result) -> str:
    verdict = "Registered" if result.registered else f"Refused: {result.reason}"
    lines = [verdict + " (simulated images)" * result.simulated]
    lines += [f"Warning: {warning}" for warning in result.warnings]
    lines += [f"  {heading:<10}{text}" for heading, text in [*summary_rows(result), ("Output", result.folder)]]
    return "\n".join(lines)
