"""The settings that users may change, grouped by the stage that reads them, and the two presets."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

Modality = Literal["optical", "sar", "dem"]
Preset = Literal["default", "paper"]
Seed = Annotated[int, Meta(ge=0, description="seed of every random choice")]
Length = Annotated[float, Meta(gt=0, le=1e6)] | Annotated[str, Meta(pattern=r"^(?=.*[1-9])\d{0,9}\.?\d{1,9} ?m$")]
_LENGTH = {"metavar": "N|Nm"}
Strategy = Annotated[
    Literal["gradient", "paper"],
    Meta(description="match gradient features on tiles of the reference, or intensities as the paper does"),
]


class _Group(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A stage's digest covers its own group, so a stage is given no other."""


class CoarseSettings(_Group, frozen=True):
    seed: Seed = 0
    strategy: Strategy = "gradient"
    start: Annotated[
        Literal["vote", "georeferencing"], Meta(description="find the start by a vote, or take it as given")
    ] = "vote"
    max_rotation: Annotated[
        float,
        Meta(ge=0, le=180, description="largest rotation error, degrees; unset, pictures may have any, or be mirrored"),
    ] = 2.0
    max_scale: Annotated[
        float, Meta(ge=0, le=50, description="largest scale error, per cent; unset, pictures may have 50")
    ] = 3.0
    tile_size: Annotated[int, Meta(ge=24, le=256, description="side of a voting tile, pixels")] = 64
    max_tiles: Annotated[int, Meta(ge=9, le=1000, description="most tiles in one vote")] = 100
    min_vote: Annotated[
        Annotated[float, Meta(ge=5, le=1000)] | Literal["auto"],
        Meta(description="z-score that the vote must reach; auto follows from the hypotheses tried"),
    ] = "auto"
    min_lead: Annotated[
        Annotated[float, Meta(ge=0, le=1000)] | Literal["auto"],
        Meta(description="z-score by which the vote must lead its runner-up; auto ignores one that chance explains"),
    ] = "auto"
    gradient_sigma: Annotated[float, Meta(ge=0.4, le=1.5, description="width of the Gaussian derivative, pixels")] = 0.8
    gradient_sigma_sar: Annotated[float, Meta(ge=0.4, le=1.5, description="the same for radar")] = 1.2
    fit_relief: Annotated[
        Literal["auto", "off"], Meta(description="fit height as a regressor where it is significant")
    ] = "auto"


class SearchSettings(_Group, frozen=True):
    seed: Seed = 0
    strategy: Strategy = "gradient"
    fragment_size: Annotated[
        Annotated[int, Meta(ge=9, le=65)] | Literal["auto"],
        Meta(description="side of a fragment, pixels; auto grows from 17 as the images agree less"),
    ] = "auto"
    min_correlation: Annotated[
        float, Meta(ge=0, lt=1, description="smallest absolute correlation k of a candidate")
    ] = 0.05
    max_candidates: Annotated[
        int, Meta(ge=1, le=5000, description="extrema of a fragment that go on, strongest first")
    ] = 1
    zone_sigmas: Annotated[float, Meta(ge=1, le=100, description="zone radius per sigma")] = 6.0
    zone_margin: Annotated[float, Meta(ge=1, le=100, description="pixels added to that radius")] = 3.0
    first_batch: Annotated[int, Meta(ge=8, description="fragments in the first round")] = 256
    batch_growth: Annotated[float, Meta(ge=1.5, le=100, description="growth q of the rounds")] = 4.0
    fragments: Annotated[
        Literal["auto", "all"], Meta(description="stop adding fragments when sigma stops shrinking, or never")
    ] = "auto"
    max_fragments: Annotated[int, Meta(ge=16, description="most fragments, unless all are asked for")] = 16384
    max_blind_fragments: Annotated[
        int, Meta(ge=16, description="fragments to search without a solution before refusing")
    ] = 4096


class BoundSettings(_Group, frozen=True):
    bound: Annotated[Literal["spectral", "dense"], Meta(description="form of the Cramér-Rao bound")] = "spectral"
    max_bound: Annotated[float, Meta(gt=0, le=100, description="largest σ_LB of a candidate, pixels")] = 1.0
    efficiency: Annotated[
        float, Meta(gt=0, le=1, description="efficiency of matching; the calibrated estimator starts from it")
    ] = 0.1


class EmSettings(_Group, frozen=True):
    seed: Seed = 0
    order: Annotated[
        Annotated[int, Meta(ge=0, le=5)] | Literal["auto", "projective"],
        Meta(
            description="order of the polynomial; 0 is a shift, auto picks 1 to 3 by spatial cross-validation, and "
            "projective is a homography, which pictures may get if this is unset"
        ),
    ] = 1
    estimator: Annotated[
        Literal["calibrated", "paper"], Meta(description="how inliers and the covariance are estimated")
    ] = "calibrated"
    weights: Annotated[Literal["bound", "equal"], Meta(description="prior weight of a match")] = "bound"
    starts: Annotated[int, Meta(ge=1, le=1000, description="starts of the paper's EM")] = 10
    inlier_threshold: Annotated[float, Meta(ge=0.5, lt=1, description="probability that makes an inlier")] = 0.5
    max_false_alarms: Annotated[
        float, Meta(gt=0, le=1, description="solutions this good that chance may be expected to give")
    ] = 1e-4
    min_inliers: Annotated[int, Meta(ge=4, description="fewest inliers of a solution")] = 10
    sigma_floor: Annotated[
        float, Meta(ge=0, le=10, description="allowance for bias that all matches share, pixels")
    ] = 0.001

    @property
    def polynomial_order(self) -> int | Literal["auto"]:
        """Of the polynomial that finds the inliers. A homography is then fitted to those of an affine."""
        return 1 if self.order == "projective" else self.order


class AccuracySettings(_Group, frozen=True):
    model: Annotated[
        Literal["polynomial", "field"],
        Meta(description="follow the stable ground with a polynomial, or all of the ground with a dense field"),
    ] = "polynomial"
    max_motion: Annotated[
        Annotated[float, Meta(ge=1, le=1000)] | None,
        Meta(description="how far ground may have moved from the model, reference pixels; unset, 128 working pixels"),
    ] = None
    area_sigma: Annotated[
        float, Meta(gt=0, le=1e6, description="report the area whose sigma is under this, reference pixels")
    ] = 0.25
    misfit: Annotated[
        Literal["widen", "warn", "ignore"],
        Meta(description="where the model misfits or lacks matches: warn and widen the map, only warn, or neither"),
    ] = "widen"


class AcceptanceSettings(_Group, frozen=True):
    """No stage of the matching reads these: they judge its result."""

    max_sigma: Annotated[
        Length | None,
        Meta(description="refuse when sigma exceeds this anywhere, reference pixels or metres", extra=_LENGTH),
    ] = None
    max_ce90: Annotated[
        Length | None,
        Meta(description="refuse when CE90 exceeds this, reference pixels or metres", extra=_LENGTH),
    ] = None
    min_verified: Annotated[
        Annotated[float, Meta(ge=0, le=1)] | None,
        Meta(description="refuse when less of the overlap is verified, from 0 to 1", extra={"metavar": "SHARE"}),
    ] = None


class Settings(_Group, frozen=True):
    preset: Preset
    coarse: CoarseSettings
    search: SearchSettings
    crlb: BoundSettings
    em: EmSettings
    accuracy: AccuracySettings
    acceptance: AcceptanceSettings

    @property
    def can_rectify(self) -> bool:
        """Whether the template may be matched under a homography. A shift keeps the georeferencing's scale and turn."""
        return self.coarse.strategy != "paper" and self.em.estimator != "paper" and self.em.order != 0

    def flat(self) -> dict[str, Any]:
        groups = msgspec.to_builtins(self)
        return {"preset": groups.pop("preset")} | {k: v for g in groups.values() for k, v in g.items()}


GROUPS = {field.name: field.type for field in msgspec.structs.fields(Settings)[1:]}
FIELDS = {field.name: field for group in GROUPS.values() for field in msgspec.structs.fields(group)}

PAPER: dict[str, Any] = {
    "strategy": "paper",
    "start": "georeferencing",
    "fit_relief": "off",
    "fragment_size": 17,
    "min_correlation": 0.25,
    "max_candidates": 8,
    "zone_margin": 2.0,
    "first_batch": 64,
    "batch_growth": 2.0,
    "fragments": "all",
    "max_bound": 0.35,
    "estimator": "paper",
    "inlier_threshold": 0.9,
    "sigma_floor": 0.0,
    "misfit": "warn",
}


def make_settings(preset: Preset = "default", changes: Mapping[str, Any] | None = None) -> Settings:
    """A preset with some settings changed. Raises `msgspec.ValidationError` or `KeyError`."""
    values = (PAPER if preset == "paper" else {}) | dict(changes or {})
    for name in values.keys() - FIELDS.keys():
        raise KeyError(name)
    if preset == "paper" and values["start"] == "vote" and "strategy" not in (changes or {}):
        values["strategy"] = "gradient"  # the vote chooses gradient features, unless the strategy is stated
    if values.get("bound") == "dense":
        values.setdefault("fragment_size", 17)  # its cost grows as the sixth power of the size
    groups = {
        name: {key: values[key] for key in group.__struct_fields__ if key in values} for name, group in GROUPS.items()
    }
    return msgspec.convert({"preset": preset, **groups}, Settings)
