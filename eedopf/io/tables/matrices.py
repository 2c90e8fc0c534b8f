"""Reads a matrix of numbers."""

import os

import numpy as np

from eedopf.model.arrays import Floats


def read_matrix(path: str | os.PathLike[str]) -> Floats:
    return np.loadtxt(path, delimiter=",", ndmin=2)
