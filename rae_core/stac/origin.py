"""What a result remembers of the Item that an image came from."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Origin:
    """`href` is the Item's name without credentials, and `asset` the key of the image.

    `date` is ISO 8601 in UTC. `properties` are those that still hold once the image is corrected.
    """

    href: str
    id: str
    asset: str
    date: str
    properties: dict[str, Any]
