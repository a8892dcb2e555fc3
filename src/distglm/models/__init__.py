"""The estimators, and the functions named after R's dbstats."""

from distglm.models._classifier import Classifier
from distglm.models._functions import adaptive_dbglm, dbglm, dblm, dbplsr
from distglm.models._local_functions import ldbglm, ldblm
from distglm.models.adaptive._model import AdaptiveDBGLM
from distglm.models.additive._gam import GAM
from distglm.models.distance._dbglm import DBGLM, DBLM
from distglm.models.distance._dbpls import DBPLS
from distglm.models.distance._ldbglm import LocalDBGLM, LocalDBLM

__all__ = [
    "DBGLM",
    "DBLM",
    "DBPLS",
    "GAM",
    "AdaptiveDBGLM",
    "Classifier",
    "LocalDBGLM",
    "LocalDBLM",
    "adaptive_dbglm",
    "dbglm",
    "dblm",
    "dbplsr",
    "ldbglm",
    "ldblm",
]
