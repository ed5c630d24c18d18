"""Where an investor stands in the market."""

from enum import Enum


class Status(Enum):
    """An investor passes through these in order. A clearing ends ENTERING and SELLING."""

    ENTERING = "entering"  # it has not yet traded
    ACTIVE = "active"
    SELLING = "selling"  # it has failed or been removed, and sells all at the next clearing
    GONE = "gone"


STAYING = (Status.ENTERING, Status.ACTIVE)
