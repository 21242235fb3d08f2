"""What was tried before a pair was refused, in sentences."""

from rae_core.geometry.limits import SearchLimits
from rae_tasks.outputs.result import Result
from rae_tasks.outputs.stage_outputs import StageOutputs

_KINDS = {"optical": "an optical image", "sar": "a radar image", "dem": "a DEM"}


def what_was_tried(outputs: StageOutputs, result: Result) -> list[str]:
    facts, counts = result.diagnostics, result.counts
    kinds = [_KINDS[result.inputs[role].kind] for role in ("reference", "template")]
    pixels = f", in pixels of {facts.working_resolution:.3g} m" if facts.working_resolution else ""
    sentences = [f"The reference was read as {kinds[0]} and the template as {kinds[1]}{pixels}."]
    if limits := outputs.job.limits:
        sentences.append(_reach(limits, outputs.prepared["reference"].frame.file_pixels()))
    sentences += outputs.start.tried
    if counts.fragments:
        sentences.append(
            f"{counts.fragments} small patches of the template were searched for in the reference. "
            f"{counts.matches} gave a match, and {counts.inliers} of those agreed on one correction."
        )
    return sentences


def _reach(limits: SearchLimits, file_pixels: float) -> str:
    turn = "any rotation or mirror image" if limits.mirror else f"a rotation of {limits.rotation:g}°"
    shift = f"a shift of {limits.shift * file_pixels:,.0f} px"
    return f"The search was allowed {shift}, {turn}, and a scale error of {limits.scale:g} %."
