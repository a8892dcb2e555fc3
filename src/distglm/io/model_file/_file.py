"""Model files: a zip archive of one JSON document and NumPy arrays. Nothing in it is run."""

import copy
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import Any

from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from distglm import __version__
from distglm._core.activity import reported
from distglm._core.arguments import flag, integer
from distglm.inference._record import record_of
from distglm.io._atomic import replacing
from distglm.io.model_file._archive import Allowance, Archive, Refused, write_archive
from distglm.io.model_file._conformity import conforms, require, shown
from distglm.io.model_file._distance_terms import recall_geometries
from distglm.io.model_file._objects import build
from distglm.io.model_file._reader import Decoder
from distglm.io.model_file._schema import TAGS
from distglm.io.model_file._stored_formulas import (
    lent_functions,
    pin_columns,
    require_safe_formulas,
    warn_of_mistakes,
)
from distglm.io.model_file._version1 import migrated
from distglm.io.model_file._version1_formulas import finish_formulas, migrate_formulas
from distglm.io.model_file._writer import Encoder
from distglm.metrics._numeric import Foreign
from distglm.models import GAM, Classifier
from distglm.models._base import Model, publish
from distglm.models.additive._gam import lend_functions

FORMAT, VERSION = "distglm model", 2
#: What the zip reader, NumPy, SciPy and pandas raise on parts that make no sense.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    LookupError,
    TypeError,
    ValueError,
    ArithmeticError,
    AttributeError,
    RuntimeError,
)


@reported("Saving the model")
def save(model: Any, path: str | os.PathLike[str], *, training_rows: bool = True) -> None:
    """Write a fitted model to one file, which every later version of distglm can read.

    The file is written only if `load` would open it, and a failure leaves no partial file. Your own
    functions and metric objects are stored by name only.

    Parameters
    ----------
    model : fitted model or Classifier
    path : str or path-like
    training_rows : bool, default=True
        False leaves out the predictors, response, weights and labels of the training rows. The
        loaded model still has its predictions, intervals, tests and summary, but no residuals and
        no refits. It works for a `GAM`, and for a `DBLM`, `DBGLM` or `DBPLS` under a Euclidean,
        functional, Hellinger or Aitchison distance. Under Gower's, each value of each predictor
        must be shared by several rows. The file still holds the levels of categories, and the
        extremes and knots of numbers.

    Raises
    ------
    TypeError
        If the model holds a value that a file cannot, such as a level of a class of your own.
    ValueError
        If a formula uses more of Python than `load` would accept, or the model cannot do without
        its training rows.
    """
    if not TAGS.get(type(model), "").startswith("model."):
        raise TypeError(f"save takes a distglm model, not {type(model).__name__}. Try joblib.")
    check_is_fitted(model)
    if not flag("training_rows", training_rows):
        model = _without_rows(model)
    write = Encoder()
    try:
        root = write(model)
    except RecursionError:
        raise TypeError("A model file cannot hold a value that contains itself.") from None
    try:
        require_safe_formulas(write.written, write.supplied)
    except Refused as error:
        raise ValueError(str(error)) from None
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"distglm {__version__}",
        "needs": list(write.supplied),
        "objects": write.objects,
        "model": root,
    }
    # Reading it back is what shows that it will load, and how much it will expand.
    allowance = Allowance(math.inf)
    try:
        _model(document, Decoder(write.arrays.__getitem__, write.supplied, allowance), build)
    except _DAMAGE as error:
        raise TypeError(f"A model file cannot hold this model: {error}. Use joblib.") from error
    text = json.dumps(document, allow_nan=False, separators=(",", ":")).encode()
    with replacing(path) as stream:
        write_archive(stream, text, write.arrays, allowance)


def _without_rows(model: Any) -> Any:
    # A metric that was passed as an argument may have been fitted on the rows too.
    twin = copy.copy(model)
    vars(twin).update(clone(model).get_params(deep=False))
    if isinstance(twin, Classifier):
        twin.estimators_ = list(map(_without_rows, twin.estimators_))
        return twin
    return publish(twin, record_of(model).without_rows())


@reported("Loading the model")
def load(
    path: str | os.PathLike[str],
    functions: Mapping[str, Any] | None = None,
    *,
    max_bytes: int | None = None,
) -> Any:
    """Read a model that `save` wrote. No code in the file is run, then or when it predicts.

    Parameters
    ----------
    path : str or path-like
    functions : dict, optional
        By name, the functions and metric objects of your own that the model was fitted with.
        An error lists the names that are needed. For ``"pd.cut"`` the module ``"pd"`` serves too,
        where the function is known to be harmless.
    max_bytes : int, optional
        The most that the file may expand to. By default 500 times its size, or 128 MB if that is
        more, which admits whatever `save` writes.

    Returns
    -------
    fitted model

    Raises
    ------
    ValueError
        If the file is damaged, is from a newer version, passes the limit, or needs ``functions``.
    MemoryError
        If it is within the limit, but would not fit in the memory that is free.
    """
    limit = None if max_bytes is None else integer("max_bytes", max_bytes)
    with open(path, "rb") as stream:
        if not stream.seekable():
            raise ValueError(
                f"Cannot load {os.fspath(path)!r}: a model must be a file, not a pipe."
            )
        allowance = Allowance.of_file(os.fstat(stream.fileno()).st_size, limit)
        try:
            with zipfile.ZipFile(stream) as archive:
                return _read(Archive(archive, allowance), dict(functions or {}), allowance)
        except Refused as error:
            raise ValueError(f"Cannot load {os.fspath(path)!r}. {error}") from None
        except _DAMAGE as error:
            raise ValueError(
                f"{os.fspath(path)!r} is damaged, or is not a distglm model file ({error})."
            ) from error


def _read(archive: Archive, functions: dict[str, Any], allowance: Allowance) -> Any:
    document = archive.document()
    is_version1 = _version(document) == 1
    require(conforms(document.get("needs"), list[str]), "it does not list the functions it needs")
    if is_version1:
        migrate_formulas(document, Decoder(archive.array, {}, allowance))
    supplied = lent_functions(document["needs"], functions)
    read = Decoder(archive.array, supplied, allowance)
    model = _model(document, read, migrated if is_version1 else build)
    require_safe_formulas(read.objects, supplied)
    pin_columns(read.objects, supplied)
    for item in read.objects:
        if isinstance(item, Foreign) and item.__sklearn_is_fitted__():
            item.fit_own(item.training.points)
        elif isinstance(item, GAM) and supplied:
            lend_functions(item, supplied)
    fitted = (m for m in read.objects if isinstance(m, Model) and m.__sklearn_is_fitted__())
    records = list(map(record_of, fitted))
    if is_version1:
        finish_formulas(read.objects, records)
    for item in read.objects:
        if isinstance(item, GAM) and item.__sklearn_is_fitted__():
            recall_geometries(item)
    warn_of_mistakes([*read.objects, *(record.reading.evaluate for record in records)])
    return model


def _version(document: Any) -> int:
    require(isinstance(document, dict) and document.get("format") == FORMAT, "another format")
    written: int = document.get("version")
    require(isinstance(written, int) and written > 0, "it has no format version")
    if written > VERSION:
        raise Refused(
            f"It has format version {written}, from {shown(document.get('written_by'))}, and "
            f"distglm {__version__} reads up to {VERSION}. Upgrade distglm."
        )
    return written


def _model(document: dict[str, Any], read: Decoder, make: Callable[..., Any]) -> Any:
    require(isinstance(document.get("objects"), list), "it holds no objects")
    for entry in document["objects"]:
        read.add(entry, make)
    model = read(document.get("model"))
    is_fitted = isinstance(model, Model) and model.__sklearn_is_fitted__()
    require(
        is_fitted or (isinstance(model, Classifier) and hasattr(model, "classes_")),
        "it holds no fitted model",
    )
    return model
