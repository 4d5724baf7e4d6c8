"""A reader for `data._target_`: each gesture is another muscle under one grid."""

import numpy as np

from emgnet.data.grid_simulator import motor_unit_grid
from emgnet.data.recording import Dataset, Recording, Segment, numbered_channels


def load(gestures, repetitions, seconds, fs, **_):
    recordings = []
    for gesture in range(gestures):
        options = {"rows": 4, "columns": 4, "units": 20, "drive": 0.05, "seed": gesture}
        emg = motor_unit_grid(fs, repetitions * seconds, **options).emg
        for number, take in enumerate(np.split(emg / emg.std(), repetitions, axis=1), 1):
            segments = (Segment(0, take.shape[1], f"g{gesture}", number),)
            recordings.append(
                Recording(take.copy(), fs, numbered_channels(16), segments, name=f"{gesture}-{number}")
            )
    return Dataset("grid", tuple(recordings), tuple(f"g{gesture}" for gesture in range(gestures)))
