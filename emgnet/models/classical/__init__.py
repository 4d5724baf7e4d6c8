"""Classical classifiers and regressors: fitted by scikit-learn, then held and run as torch modules."""

from emgnet.models.classical.base import Classifier
from emgnet.models.classical.distance import DDC, KNN
from emgnet.models.classical.forest import RandomForest
from emgnet.models.classical.gaussian import LDA, NaiveBayes
from emgnet.models.classical.regressors import SVR, RegressionForest, Regressor, Ridge
from emgnet.models.classical.svm import SVM

__all__ = [
    "DDC",
    "KNN",
    "LDA",
    "SVM",
    "SVR",
    "Classifier",
    "NaiveBayes",
    "RandomForest",
    "RegressionForest",
    "Regressor",
    "Ridge",
]
