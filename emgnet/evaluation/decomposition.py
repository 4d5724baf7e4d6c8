"""A whole recording's motor units: filter, fit, follow, and time each firing by its potential."""

import logging

import numpy as np
import torch

from emgnet.data import quality
from emgnet.data.electrode_grid import GridRecording
from emgnet.data.preprocess import design
from emgnet.errors import InputError
from emgnet.layers.decomposition import Decomposition
from emgnet.runs.units import Decomposed
from emgnet.trains import triggered_average

BAND_HZ = (20.0, 500.0)
POTENTIAL_MS = 20  # to either side of its peak

log = logging.getLogger(__name__)


def decompose(
    recording: GridRecording,
    fit_s: tuple[float, float] | None = None,
    band_hz: tuple[float, float] | None = None,
    max_units: int = 32,
    least_silhouette: float = 0.9,
) -> Decomposed:
    """On a GPU if there is one."""
    fs, (channels, length) = recording.fs, recording.samples.shape
    layer = Decomposition(fs, channels, max_units, least_silhouette, learn=False)
    start, stop = fit_s or (0.0, length / fs)
    if not 0 <= start < min(stop, length / fs):
        raise InputError(
            f"--fit {start:g},{stop:g} is no stretch of the {length / fs:g} s of {recording.name}."
        )
    band_hz = band_hz or (BAND_HZ[0], min(BAND_HZ[1], 0.45 * fs))
    if not 0 < band_hz[0] < band_hz[1] < fs / 2:
        raise InputError(f"--band must be LOW,HIGH between 0 and the Nyquist frequency, {fs / 2:g} Hz.")
    # The filters take a sample that one channel lacks for a gap in all, so an empty channel counts as flat.
    is_empty = np.isnan(recording.samples).mean(axis=1, keepdims=True) > 0.5
    samples = np.where(is_empty, 0, recording.samples)
    if quality.looks_like_envelope([samples], fs):
        raise InputError(f"{recording.name} looks rectified, and an envelope shows no action potentials.")
    notch_hz = quality.mains_hz([samples], fs)
    emg = design(fs, band_hz, notch_hz)(samples)

    x = torch.from_numpy(emg)[None].to("cuda" if torch.cuda.is_available() else "cpu")
    layer.fit(x[..., round(start * fs) : round(min(stop * fs, length))])
    fired = layer.firings(x)[0, : layer.units].cpu().numpy()
    sources = layer.sources(x)[0, : layer.units].nan_to_num(0).cpu().numpy()
    trains, reach = [], round(POTENTIAL_MS * fs / 1000)
    for unit, train in enumerate(map(np.flatnonzero, fired)):
        energy = np.square(triggered_average(emg, train, 2 * reach, reach)).sum(axis=0)
        late = 2 * reach - int(energy.argmax())
        trains.append(train[(train >= late) & (train < length + late)] - late)
        sources[unit] = np.roll(sources[unit], layer.wait - late)
    potentials = np.stack([triggered_average(emg, train, reach, reach + 1) for train in trains])

    table = layer.describe(x).assign(firings=list(map(len, trains)))
    if recording.force is not None:
        table["first_force"] = [recording.force[train[0]] for train in trains]
    options = {
        "fit_s": [start, min(stop, length / fs)],
        "band_hz": list(band_hz),
        "notch_hz": notch_hz,
        "max_units": max_units,
        "least_silhouette": least_silhouette,
        "dead_channels": (np.flatnonzero(layer.gains.cpu() == 0) + 1).tolist(),
        "force": recording.force_name or None,
    }
    return Decomposed(recording, trains, sources, potentials, table, options)
