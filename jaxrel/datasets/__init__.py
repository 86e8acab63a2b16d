"""The published measurements that the five papers analyse.

- "musa": failures 17 to 51 of data set SYS2 (Musa, 1979), in five systems of six, as in Kayal et al. (2020).
- "bearings_aircon": strengths are ball bearings (Lawless, 1982), and stresses aircraft air conditioning (Linhart and
  Zucchini, 1986), as printed in Rao (2012).
- "jute": breaking strength in MPa of jute fibres at three gauge lengths (Xia et al., 2009). The 10 mm column was not
  compared with a full printed copy; it reproduces Table 10 of Alotaibi et al. (2021) to seven digits.
"""

from collections.abc import Sequence
from pathlib import Path

from .._data.sample import Data
from .._errors import choice
from .._files.reading import read

__all__ = ["load", "names", "path"]

_DEFAULT_COLUMNS = {"musa": (None, None), "bearings_aircon": (None, None), "jute": ("gauge_15mm", "gauge_20mm")}


def names() -> tuple[str, ...]:
    """The names of the data sets."""
    return tuple(_DEFAULT_COLUMNS)


def path(name: str) -> Path:
    """The CSV file of a data set."""
    return Path(__file__).with_name(f"{choice('data set', name, _DEFAULT_COLUMNS)}.csv")


def load(name: str, *, strength: str | Sequence[str] | None = None, stress: str | None = None) -> Data:
    """A data set. For "jute", choose among gauge_10mm, gauge_15mm (the strength) and gauge_20mm (the stress)."""
    file = path(name)
    return read(file, strength=strength or _DEFAULT_COLUMNS[name][0], stress=stress or _DEFAULT_COLUMNS[name][1])
