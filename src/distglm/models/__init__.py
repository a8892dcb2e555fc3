"""The estimators, and the functions named after R's dbstats."""

from distglm.models._classifier import Classifier
from distglm.models._dbglm import DBGLM, DBLM
from distglm.models._functions import dbglm, dblm

__all__ = ["DBGLM", "DBLM", "Classifier", "dbglm", "dblm"]
