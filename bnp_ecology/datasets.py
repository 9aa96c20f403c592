"""The paper's two data sets on grey wolves in France.

Turek, Wehrhahn and Gimenez published them with no licence, so they are not shipped. They are read from
the folder named by ``BNP_ECOLOGY_DATA``, or else downloaded once into the user's cache.
"""

import hashlib
import os
from pathlib import Path

from bnp_ecology.data import CaptureData, OccupancyData
from bnp_ecology.errors import DataError
from bnp_ecology.io.reading import read_captures, read_occupancy

__all__ = ["wolf_capture_recapture", "wolf_occupancy"]

_ADDRESS = "https://raw.githubusercontent.com/danielturek/bnp-ecology-examples/92e8f007ee62b06fc24f2976e2e902f588974948/"
_CHECKSUMS = {
    "capture_recapture_data.txt": "e1ab99e1c85ded6a4517f72a5cab41db7eae80bd1d9311a79e1617598059bf7c",
    "occupancy_data.txt": "fb2793dc7f2c95fb55e05f36506a94c69371167a3ce52d074e8bfb04ee3bb00d",
}


def wolf_capture_recapture() -> CaptureData:
    """87 wolves over 8 occasions (Cubaynes and others 2010).

    Examples
    --------
    >>> import bnp_ecology as be
    >>> be.datasets.wolf_capture_recapture().y.shape
    (87, 8)
    """
    return read_captures(_locate("capture_recapture_data.txt"))


def wolf_occupancy(uncertain: bool = False) -> OccupancyData:
    """3,211 sites visited 4 times, with three covariates (Louvrier and others 2018).

    Ambiguous and unambiguous detections both count, as in the paper. ``uncertain=True`` keeps the 250
    unambiguous and the 54 ambiguous ones apart, for ``false_positive_model``.

    Examples
    --------
    >>> import bnp_ecology as be
    >>> be.datasets.wolf_occupancy().y.shape
    (3211, 4)
    """
    codes = {"detected": [1], "uncertain": [2]} if uncertain else {"detected": [1, 2]}
    return read_occupancy(_locate("occupancy_data.txt"), **codes)


def _locate(name: str) -> Path:
    if folder := os.environ.get("BNP_ECOLOGY_DATA"):
        path = Path(folder).expanduser() / name
        if not path.is_file():
            raise DataError(
                f"BNP_ECOLOGY_DATA names {folder}, which has no {name}. Put it there, or unset the variable."
            )
        if hashlib.sha256(path.read_bytes()).hexdigest() != _CHECKSUMS[name]:
            raise DataError(
                f"{path} is not the published file: its checksum differs. Get it again from {_ADDRESS}{name}"
            )
        return path
    # Imported only for a download, since it brings in an HTTP client and progress bars.
    import pooch

    try:
        return Path(pooch.retrieve(_ADDRESS + name, _CHECKSUMS[name], name, pooch.os_cache("bnp_ecology")))
    except (OSError, ValueError) as error:
        reason = "its checksum is wrong" if isinstance(error, ValueError) else type(error).__name__
        raise DataError(
            f"{name} could not be downloaded ({reason}). Save {_ADDRESS}{name} in a folder, "
            "and name that folder in the variable BNP_ECOLOGY_DATA."
        ) from error
