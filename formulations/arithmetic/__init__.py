"""Number types that all run the same formulas: arrays, intervals, slopes and expression graphs."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = NDArray[np.intp]
# A float, an array, an Interval, a Dual or a Node. They share operators but no base class.
Number: TypeAlias = Any
