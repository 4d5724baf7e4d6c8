"""The tracker over long streams, in onnxruntime: its many small steps run several times as fast there."""

from collections.abc import Sequence

import numpy as np

from emgnet.export._builder import as_model
from emgnet.export.tracing import tracker_graph
from emgnet.models.decoder import Decoder
from emgnet.runtime.status import REASONS
from emgnet.runtime.stream import open_session

LONG = 100  # windows; on less, making the graph takes longer than it saves
_TOGETHER = 8  # PyTorch steps through all streams at once, which pays from about so many of one length


def track(decoder: Decoder, streams: Sequence[np.ndarray]) -> list[np.ndarray]:
    """As `decoder.track`."""
    longest = max(map(len, streams), default=0)
    if not decoder.tracker or longest < LONG or sum(map(len, streams)) > _TOGETHER * longest:
        return decoder.track(streams)
    session = open_session(as_model(tracker_graph(decoder)).SerializeToString())
    names = [port.name for port in session.get_inputs()]
    wanted = [session.get_outputs()[-1].name]
    statuses = []
    for windows in streams:
        state = np.zeros((1, decoder.tracker.state_size), dtype=np.float32)
        status = np.empty((len(windows), decoder.tracker.status_size), dtype=np.float32)
        for row, window in enumerate(windows):
            if np.isfinite(window[0]).all():  # a gap is NaN on every channel
                inputs = {names[0]: np.ascontiguousarray(window[None]), names[1]: state}
                (state,) = session.run(wanted, inputs)
            else:
                state[0, 0] = REASONS.index("gap")
            status[row] = state[0, : status.shape[1]]
        statuses.append(status)
    return statuses
