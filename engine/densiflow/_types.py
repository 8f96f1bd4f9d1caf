"""Aliases of types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import StrictBool, StrictFloat, StrictInt, StrictStr

Array: TypeAlias = NDArray[np.float64]
Array32: TypeAlias = NDArray[np.float32]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Pointer: TypeAlias = Any  # a C `double *` inside a compiled kernel
Cell = StrictInt | StrictFloat | StrictStr | StrictBool
