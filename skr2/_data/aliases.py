"""Type aliases shared by the whole package."""

from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A NumPy array, or a SciPy CSR or CSC array.
Block: TypeAlias = Any

# A slice with explicit ends, or increasing positions.
Index: TypeAlias = slice | Array

# What the user passes as data: an array, a list, a frame, a file-backed array...
Data: TypeAlias = Any

Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
Hac: TypeAlias = int | Literal["auto"] | None
Method: TypeAlias = Literal["calibrated", "asymptotic"]
NanPolicy: TypeAlias = Literal["raise", "omit"]
ScreeningMethod: TypeAlias = Literal["calibrated", "asymptotic", "permutation"]
TargetType: TypeAlias = Literal["auto", "numeric", "categorical", "survival"]
