"""Run an exported model on samples as they arrive. This needs NumPy and onnxruntime, and no torch."""

from emgnet.runtime._decision import Decision
from emgnet.runtime.postprocess import Postprocess
from emgnet.runtime.stream import Stream

__all__ = ["Decision", "Postprocess", "Stream"]
