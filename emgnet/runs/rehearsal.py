"""`rehearsal.npz`: a little of what a model was trained on, so that recalibrating it does not erase that."""

import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from emgnet.data.recording import Recording, Segment
from emgnet.data.spans import Span
from emgnet.errors import InputError, check_format
from emgnet.models.decoder import Blueprint
from emgnet.tasks import CLASSIFICATION

FORMAT = 1
FILE = "rehearsal.npz"
SESSION = "rehearsal"  # of the pieces, once they are read
PIECES, PIECE_S, MOST_VALUES = 4, 2.0, 1_000_000  # of each class; the values are over all pieces


def write(folder: Path, train: Sequence[Span], blueprint: Blueprint) -> None:
    """Raw pieces of each class, from repetitions spread over the training. Of one subject only."""
    subjects = {span.recording.subject for span in train}
    if len(subjects) != 1 or blueprint.offline or blueprint.task != CLASSIFICATION:
        return
    chosen = []
    for label in blueprint.classes:
        own = [span for span in train if span.segment.label == label]
        chosen += [own[i] for i in np.linspace(0, len(own) - 1, min(PIECES, len(own))).round().astype(int)]
    step = blueprint.preprocess.decimation
    room = MOST_VALUES // (len(chosen) * len(blueprint.channels))
    length = max(2 * blueprint.lead, min(round(PIECE_S * blueprint.preprocess.fs), room))
    pieces = {}
    for number, span in enumerate(chosen):
        first = max(span.start * step, ((span.start + span.stop) * step - length) // 2)
        pieces[f"samples_{number}"] = span.recording.samples[:, first : min(first + length, span.stop * step)]
    np.savez(
        folder / FILE,
        allow_pickle=False,
        format=FORMAT,
        subject=chosen[0].recording.subject,
        labels=[span.segment.label for span in chosen],
        sources=[span.recording.digest for span in chosen],
        **pieces,
    )


def read(path: Path, blueprint: Blueprint) -> tuple[str, list[Recording]]:
    """The subject, and a recording per piece that bears the digest of its source."""
    try:
        with np.load(path, allow_pickle=False) as file:
            stored = dict(file)
        check_format(path, stored["format"], FORMAT)
        labels, pieces = stored["labels"].tolist(), []
        for number, (label, source) in enumerate(zip(labels, stored["sources"].tolist(), strict=True)):
            samples = stored[f"samples_{number}"]
            held = Segment(0, samples.shape[1], label, labels[: number + 1].count(label))
            names = {"session": SESSION, "name": f"{FILE}#{number + 1}", "digest": source}
            pieces.append(Recording(samples, blueprint.preprocess.fs, blueprint.channels, (held,), **names))
        return str(stored["subject"]), pieces
    except InputError:
        raise
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged. Restore it, or go without it: rehearse=false.") from error
