"""Networks, classical models, and the decoder that chains them to a front end."""

from emgnet.layers.hooks import conclude
from emgnet.models.classical import DDC, KNN, LDA, SVM, SVR, NaiveBayes, RandomForest, RegressionForest, Ridge
from emgnet.models.decoder import Decoder
from emgnet.models.networks import CNN, GRU
from emgnet.models.sequence import Sequence
from emgnet.models.waveform import LSTM, TCN, ConvNet

__all__ = [
    "CNN",
    "DDC",
    "GRU",
    "KNN",
    "LDA",
    "LSTM",
    "SVM",
    "SVR",
    "TCN",
    "ConvNet",
    "Decoder",
    "NaiveBayes",
    "RandomForest",
    "RegressionForest",
    "Ridge",
    "Sequence",
    "conclude",
]
