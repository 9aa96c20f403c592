"""Validated, immutable histories and covariates."""

from bnp_ecology.data.captures import CaptureData
from bnp_ecology.data.histories import Histories
from bnp_ecology.data.occupancy import OccupancyData

__all__ = ["CaptureData", "Histories", "OccupancyData"]
