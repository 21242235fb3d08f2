"""A result in words, for the terminal and the report."""

from rae_core.model.budget import TERMS
from rae_core.products.measures import Turn
from rae_core.products.velocity import Velocity
from rae_core.stages.vertical.record import Vertical
from rae_tasks.outputs.record import InputSummary, ResultRecord

Row = tuple[str, str]  # a heading and its text
_NOTABLE_DEGREES, _NOTABLE_SCALE = 2.0, 0.03
_MEANINGS = {name: term.meaning for name, term in TERMS.items()}


def summary_text(result: ResultRecord) -> str:
    verdict = "Registered" if result.registered else f"Refused: {result.reason}"
    lines = [f"{verdict} (simulated images)" if result.simulated else verdict]
    lines += [f"Warning: {warning}" for warning in result.warnings]
    rows = summary_rows(result)
    if result.folder:
        rows.append(("Output", result.folder))
    lines += [f"  {heading:<10}{text}" for heading, text in rows]
    return "\n".join(lines)


def summary_rows(result: ResultRecord) -> list[Row]:
    rows = [("DEM" if part == "dem" else part.capitalize(), _input(image)) for part, image in result.inputs.items()]
    if result.against_points:
        rows[0] = "Reference", f"{result.inputs['reference'].path}: {result.counts.fragments:,} points with heights"
    rows += _correction_rows(result)
    rows += _sigma_rows(result)
    if not result.registered:
        return rows
    if found := result.misplacement:
        errors = f"{found.before.rmse:.3f} px before, {found.after.rmse:.3f} px after"
        rows.append(("RMSE", f"{errors}, at {found.points} tie points"))
    rows += _ground_rows(result)
    if result.vertical:
        rows += _height_rows(result.vertical)
    rows.append(("Model", _model(result)))
    for kind, correction in result.corrections.items():
        heading = "RPCs" if kind == "rpc" else "VRT"
        if correction.file:
            text = f"{correction.file}, within {correction.max_px:.3f} px of the model"
            if correction.sidecar:
                text += f". Or copy {correction.sidecar} beside the template, as {correction.sidecar_name}"
            rows.append((heading, text))
        else:
            rows.append((heading, f"Left out. {correction.reason}"))
    if result.inputs["template"].product:
        rows.append(("Bands", "`rae apply` corrects all of the product's bands"))
    return rows


def _input(image: InputSummary) -> str:
    notes = [image.product] if image.product else []
    notes.append(f"{image.kind} (judged from its pixels)" if image.kind_from == "pixels" else image.kind)
    bands = sorted(image.band_names) or [str(band) for band in sorted(image.bands) or [image.band]]
    notes.append(f"mean of bands {'+'.join(bands)}" if len(bands) > 1 else f"band {bands[0]}")
    if image.cloud_mask:
        notes.append(f"clouds masked by {image.cloud_mask}")
    if max(image.upsampling) > 1:
        notes.append("upsampled {:g} × {:g}".format(*image.upsampling))
    notes += [f"{flaw} removed" for flaw in image.removed]
    if not image.relief.startswith("none"):
        notes.append(f"relief {image.relief}")
    return f"{image.path}: {', '.join(notes)}"


def _correction_rows(result: ResultRecord) -> list[Row]:
    rows = []
    if shift := result.shift:
        text = "{:+z.3f} columns, {:+z.3f} rows".format(*shift.pixels)
        if shift.metres:
            text += " = {:+z.2f} m east, {:+z.2f} m north".format(*shift.metres)
        rows.append(("Shift", text))
    turn = result.diagnostics.turn
    if turn and result.registered and _is_notable(turn):
        text = f"{turn.degrees:+z.2f}° clockwise, scaled by {turn.scales[0]:.3f} across and {turn.scales[1]:.3f} down"
        rows.append(("Turn", f"mirrored top to bottom, then {text}" if turn.mirrored else text))
    return rows


def _is_notable(turn: Turn) -> bool:
    scaled = any(abs(scale - 1) > _NOTABLE_SCALE for scale in turn.scales)
    return turn.mirrored or scaled or abs(turn.degrees) > _NOTABLE_DEGREES


def _sigma_rows(result: ResultRecord) -> list[Row]:
    rows = []
    if sigma := result.sigma:
        metres = f" = {result.sigma_metres.mean:.3g} m" if result.sigma_metres else ""
        extremes = f"from {sigma.minimum:.3f} to {sigma.maximum:.3f} px"
        area = f"under {sigma.area_sigma:g} px on {sigma.area_share:.0%} of the overlap"
        rows.append(("Sigma", f"{sigma.mean:.3f} px{metres}, {extremes}; {area}"))
    if budget := result.sigma_terms or result.sigma_budget:
        name = max(budget, key=budget.__getitem__)
        share = budget[name] ** 2 / (sum(term**2 for term in budget.values()) or 1)
        rows.append(("Budget", f"{share:.0%} of sigma's variance is `{name}`{_in_brackets(_MEANINGS.get(name))}"))
    if ce90 := result.ce90:
        metres = f" = {ce90.metres:.3g} m" if ce90.metres else ""
        rows.append(("CE90", f"{ce90.pixels:.3f} px{metres}"))
    return rows


def _in_brackets(sentence: str | None) -> str:
    return f" ({sentence[0].lower()}{sentence[1:].rstrip('.')})" if sentence else ""


def _ground_rows(result: ResultRecord) -> list[Row]:
    rows = []
    if shares := result.verification:
        moved = f" by up to {shares.largest:.3g} px" if shares.displaced else ""
        found = f"{shares.verified:.0%} verified, {shares.displaced:.0%} displaced{moved}"
        rows.append(("Ground", f"{found}, {shares.unverified:.0%} unverified"))
        if shares.datum:
            rows.append(("Datum", shares.datum))
    if result.velocity:
        rows.append(("Velocity", _velocity(result.velocity)))
    elif result.has_field:
        rows.append(("Velocity", "unknown without two dates: give --reference-date and --template-date"))
    return rows


def _velocity(velocity: Velocity) -> str:
    days = round(abs(velocity.days), 2)
    period = f"over {days:,g} days from {velocity.reference_date[:10]} to {velocity.template_date[:10]}"
    if velocity.median is None:
        return f"measured nowhere, {period}"
    median, fastest, sigma = (rounded(each or 0) for each in (velocity.median, velocity.fastest, velocity.sigma))
    return f"median {median} {velocity.unit}, the fastest 1% above {fastest}, with a typical sigma of {sigma}; {period}"


def _height_rows(vertical: Vertical) -> list[Row]:
    text = f"{vertical.offset:+z.2f} ± {vertical.sigma:.2f} m"
    if vertical.tilt:
        text += ", tilted {:+z.3f} m/km east and {:+z.3f} m/km north".format(*vertical.tilt)
    if vertical.dome is not None:
        text += f", a dome of {vertical.dome:+z.2f} ± {vertical.dome_sigma:.2f} m"
    if vertical.scale is not None:
        text += f", heights stretched by {vertical.scale:+z.3%} ± {vertical.scale_sigma:.3%}"
    fate = "not removed; --vertical offset does that" if vertical.removed == "off" else "removed"
    before = "unknown" if vertical.nmad_before is None else f"{vertical.nmad_before:.2f} m"
    against = f", against {vertical.against}" if vertical.against else ""
    return [
        ("Height", f"{text}, on the {vertical.stable_share:.0%} of the ground that is stable; {fate}"),
        ("NMAD", f"{before} before, {vertical.nmad_after:.2f} m after{against}"),
    ]


def _model(result: ResultRecord) -> str:
    text = "a homography" if result.order == "projective" else f"order {result.order}"
    if result.against_points:
        return f"{text}; {result.counts.inliers:,} inliers of {result.counts.matches:,} points that were compared"
    if lean := result.diagnostics.relief_lean:
        text += ", relief of {:+z.2f} m east and {:+z.2f} m north per metre".format(*lean)
    if result.has_field:
        text += ", and a dense field"
    return f"{text}; {result.counts.inliers} inliers from {result.counts.fragments} fragments"


def rounded(value: float) -> str:
    """Two significant digits, or a whole number, and never an exponent."""
    decimals = 3 if value < 0.1 else 2 if value < 1 else 1 if value < 10 else 0
    return f"{value:,.{decimals}f}"
