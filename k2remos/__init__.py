"""Speech recognition in reverberant, noisy rooms. docs/api.md describes the public names.

They are imported on first use, so that importing this package loads neither torch nor numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from k2remos.adaptation.adapt import adapt as adapt
    from k2remos.adaptation.enhance import dereverberate as dereverberate
    from k2remos.adaptation.enhance import enhance as enhance
    from k2remos.adaptation.estimate_room import decode as decode
    from k2remos.adaptation.estimate_room import estimate_room as estimate_room
    from k2remos.cluster import dask_executor as dask_executor
    from k2remos.corpora.prepare import prepare as prepare
    from k2remos.errors import InputError as InputError
    from k2remos.evaluation.errors import Score as Score
    from k2remos.evaluation.errors import score as score
    from k2remos.evaluation.info import info as info
    from k2remos.features.config import MelConfig as MelConfig
    from k2remos.features.extractor import Extractor as Extractor
    from k2remos.features.extractor import ExtractorConfig as ExtractorConfig
    from k2remos.io.atomic import OutputError as OutputError
    from k2remos.io.data import read_data as read_data
    from k2remos.io.export import export as export
    from k2remos.models.acoustic import AcousticModel as AcousticModel
    from k2remos.models.noise import NoiseModel as NoiseModel
    from k2remos.models.room import RoomModel as RoomModel
    from k2remos.recipe.run import run_recipe as run_recipe
    from k2remos.search.align import align as align
    from k2remos.search.enhanced_extractor import EnhancedExtractor as EnhancedExtractor
    from k2remos.search.enhanced_extractor import EnhancedExtractorConfig as EnhancedExtractorConfig
    from k2remos.search.hypothesis import Hypothesis as Hypothesis
    from k2remos.search.loglikes import dense_fsa_vec as dense_fsa_vec
    from k2remos.search.loglikes import loglikes as loglikes
    from k2remos.search.recognizer import Recognizer as Recognizer
    from k2remos.search.recognizer import graph as graph
    from k2remos.search.rescore import rescore as rescore
    from k2remos.search.stream import Stream as Stream
    from k2remos.simulation.simulate import simulate as simulate
    from k2remos.training.train import train as train

_HOMES = {
    "AcousticModel": "models.acoustic",
    "EnhancedExtractor": "search.enhanced_extractor",
    "EnhancedExtractorConfig": "search.enhanced_extractor",
    "Extractor": "features.extractor",
    "ExtractorConfig": "features.extractor",
    "Hypothesis": "search.hypothesis",
    "InputError": "errors",
    "MelConfig": "features.config",
    "NoiseModel": "models.noise",
    "OutputError": "io.atomic",
    "Recognizer": "search.recognizer",
    "RoomModel": "models.room",
    "Score": "evaluation.errors",
    "Stream": "search.stream",
    "adapt": "adaptation.adapt",
    "align": "search.align",
    "dask_executor": "cluster",
    "decode": "adaptation.estimate_room",
    "dense_fsa_vec": "search.loglikes",
    "dereverberate": "adaptation.enhance",
    "enhance": "adaptation.enhance",
    "estimate_room": "adaptation.estimate_room",
    "export": "io.export",
    "graph": "search.recognizer",
    "info": "evaluation.info",
    "loglikes": "search.loglikes",
    "prepare": "corpora.prepare",
    "read_data": "io.data",
    "rescore": "search.rescore",
    "run_recipe": "recipe.run",
    "score": "evaluation.errors",
    "simulate": "simulation.simulate",
    "train": "training.train",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'k2remos' has no attribute {name!r}")
    return getattr(importlib.import_module(f"k2remos.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
