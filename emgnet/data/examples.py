"""Arrays to try emgnet on."""

import numpy as np

from emgnet.data.datasets import synthetic


def simulated_trials(seconds: float = 2.0) -> tuple[np.ndarray, np.ndarray]:
    """One simulated person's gestures, at 1000 Hz and in volts.

    The trials, `[trials, channels, time]`, come with a label each. They are six rounds of six gestures,
    each `seconds` long. `emgnet live --source simulator` plays the same person.

    >>> import emgnet
    >>> X, y = emgnet.simulated_trials()
    >>> X.shape, y[:3].tolist()
    ((36, 4, 2000), ['fist', 'grip', 'open'])
    """
    recordings = synthetic.load(subjects=[1], seconds=seconds).recordings
    return np.stack([r.samples for r in recordings]), np.array([r.segments[0].label for r in recordings])
