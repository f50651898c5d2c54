"""Rows of a table in groups, which are numbered from 0 with none left out."""

import numpy as np

from .._types import Array


def groups(*keys: Array) -> tuple[Array, Array]:
    """Return the first row of each distinct combination of keys, and each row's group."""
    group = np.zeros(len(keys[0]), int)
    for key in keys:
        values, code = np.unique(key, return_inverse=True)
        combined = group * len(values) + code
        _, first_rows, group = np.unique(combined, return_index=True, return_inverse=True)
    return first_rows, group


def group_numbers(*keys: Array) -> Array:
    """Return each row's group, in the sorted order of the keys."""
    _, group = groups(*keys)
    return group


def group_means(group: Array, values: Array) -> Array:
    return np.bincount(group, values) / np.bincount(group)


def rows_of_groups(group: Array) -> list[Array]:
    """Return the rows of each group, in their order."""
    ends = np.cumsum(np.bincount(group))
    return np.split(np.argsort(group, kind="stable"), ends[:-1])
