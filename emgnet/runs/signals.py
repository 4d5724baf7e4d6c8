"""`signals.npz`: the little that the signal plots need, so that a report never needs the data."""

import zipfile
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np

from emgnet.errors import InputError

FORMAT = 1
EMPTY = np.empty(0, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Signals:
    """One subject's preprocessed EMG in summary. An array is empty where it does not apply.

    Attributes:
        emg: One window of the class `label`, `[channels, time]` at `fs` Hz, as the front end gets it.
        firings: Its deconvolution, likewise, if the decoder deconvolves.
        denoised: Its denoised version, likewise, if the decoder has a denoiser.
        trained: Which of `firings` and `denoised` come from the decoder. Release 1 also stored those of
            default layers that had no part in the run, and no plot shows them.
        sigma_ms: The kernel width behind `firings`, `[channels]`.
        spectrum: The power density, `[channels, frequencies]`.
        rms: `[classes, repetitions, channels]` in the recording's units; NaN where there is none.
        snr_db: Of the movements against the `quietest` class, `[channels]`; NaN where none stands out.
        denoised_snr_db: The same after the decoder's own denoiser.
        kernels: The action potentials of a fitted kernel after training, `[channels, time]`.
        initial_kernels: Those that it started from. Release 2 lacks them, and has these as `kernels`.
    """

    subject: str
    fs: float
    repetitions: np.ndarray
    rms: np.ndarray
    label: str
    emg: np.ndarray
    firings: np.ndarray
    denoised: np.ndarray
    trained: np.ndarray
    sigma_ms: np.ndarray
    frequencies: np.ndarray
    spectrum: np.ndarray
    quietest: str
    snr_db: np.ndarray
    denoised_snr_db: np.ndarray
    kernels: np.ndarray = field(default_factory=lambda: EMPTY)
    initial_kernels: np.ndarray = field(default_factory=lambda: EMPTY)


def read_signals(path: Path) -> Signals:
    try:
        with np.load(path, allow_pickle=False) as file:
            stored = {name: array if array.ndim else array.item() for name, array in file.items()}
        if stored["format"] == FORMAT:
            stored = {"kernels": EMPTY, "initial_kernels": EMPTY} | stored
            return Signals(**{field.name: stored[field.name] for field in fields(Signals)})
    except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged. Delete it to get a report without its plots.") from error
    raise InputError(f"{path} has format {stored['format']}, and this emgnet reads {FORMAT}. Upgrade emgnet.")
