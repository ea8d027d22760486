"""Binary fixed point with overflow detected: Yee (1999) 3.2. Numbers are plain integers."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from startrack_cli.core.arrays import Ints


@dataclass(frozen=True)
class Format:
    """M.N: `whole` bits before the point, the sign among them, and `fraction` bits after it."""

    whole: int
    fraction: int
    holds: str = "a number"  # for the overflow's sentence
    cure: str = "use --arithmetic float"
    signed: bool = True

    @property
    def one(self) -> int:
        return 1 << self.fraction

    @property
    def largest(self) -> int:
        return (1 << (self.whole + self.fraction - self.signed)) - 1

    @property
    def least(self) -> int:
        return -self.largest - 1 if self.signed else 0

    def checked(self, numbers: ArrayLike) -> Ints:
        """An intermediate result of double width, if it fits this format again."""
        wide = np.asarray(numbers).astype(np.int64, casting="safe")
        self._refuse_outside(wide)
        return wide

    def from_float(self, values: ArrayLike) -> Ints:
        """3.3: truncated, not rounded."""
        scaled = np.trunc(np.asarray(values, float) * self.one)
        self._refuse_outside(scaled)
        numbers: Ints = scaled.astype(np.int64)
        return numbers

    def add(self, a: ArrayLike, b: ArrayLike) -> Ints:
        return self.checked(self.checked(a) + self.checked(b))  # 3.2.1

    def subtract(self, a: ArrayLike, b: ArrayLike) -> Ints:
        return self.checked(self.checked(a) - self.checked(b))  # 3.2.2

    def multiply(self, a: ArrayLike, b: ArrayLike) -> Ints:
        return self.checked(self.checked(a) * self.checked(b) >> self.fraction)  # 3.2.3

    def divide(self, a: ArrayLike, b: ArrayLike) -> Ints:
        return self.checked(quotient(self.checked(a) << self.fraction, self.checked(b)))  # 3.2.4

    def _refuse_outside(self, scaled: ArrayLike) -> None:
        scaled = np.asarray(scaled)
        outside = scaled[~((scaled >= self.least) & (scaled <= self.largest))]
        if outside.size:
            raise OverflowError(
                f"Fixed-point overflow: {self.holds} reached {outside[0] / self.one:.6g}, and the "
                f"format {self.whole}.{self.fraction} runs from {self.least // self.one} to just "
                f"under {(self.largest + 1) // self.one}; {self.cure}."
            )


CENTROID = Format(  # 4.2.4.1
    10,
    22,
    "a position, in pixels from the frame's centre,",
    "use --arithmetic float, or a frame of at most 1024 x 1024 pixels",
)
SEPARATION = Format(  # 4.2.4.2
    6, 10, "a separation, in degrees,", "use --arithmetic float, or a narrower field"
)
ANGLE = Format(10, 6, "an angle, in degrees,")  # 3.3.3
COSINE = Format(1, 15, "a cosine", signed=False)  # 3.4
COMPONENT = Format(2, 30, "a component of a unit vector")

# 3.3.1: the arccosine table leaves out the cosines whose angles are too wide for SEPARATION.
LEAST_COSINE = math.ceil(math.cos(math.radians(SEPARATION.largest / SEPARATION.one)) * COSINE.one)
TABLE_LENGTHS = (SEPARATION.largest + 1, COSINE.one - LEAST_COSINE + 1, COSINE.one + 1)


def quotient(dividend: ArrayLike, divisor: ArrayLike) -> Ints:
    """Integer division as a processor does it: toward zero."""
    if not np.all(divisor):
        raise OverflowError("Fixed-point overflow: a division by zero; use --arithmetic float.")
    whole: Ints = np.sign(dividend) * np.sign(divisor) * (np.abs(dividend) // np.abs(divisor))
    return whole


def square_root(squares: Ints) -> Ints:
    """3.4, by Newton and Raphson; truncated. It has half the fraction bits of its square."""
    root = np.full(np.shape(squares), 1 << (int(np.max(squares, initial=0)).bit_length() + 1) // 2)
    while True:
        better = (root + squares // np.maximum(root, 1)) >> 1
        if (better >= root).all():
            return root
        root = np.minimum(root, better)
