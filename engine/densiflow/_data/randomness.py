"""A fit's random streams. Each purpose has its own, so that no step's draws shift another's."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    """The numbers decide what a seed gives, so they stay as they are."""

    DEQUANTISING = 0
    FOLDS = 1
    TRAINING = 2  # and the numbers after it, for each further class of `by`
    COMPARED_ROWS = 3
    RESCORED_ROWS = 4
    FILLING_BLANKS = 5
    TARGETS = 6
    HELD_SAMPLE = 7
    STREAMED_BATCHES = 8
    BASIS = 9
    REPORT = 10
    CORNERS = 11
    REPLICATES = 12
    DRIFT = 13
    OWN_DRAWS = 14


def random_stream(seed: int, purpose: Purpose, member: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, purpose + member])
