"""The methods by name. The commands and the recipe offer every method that is listed here."""

from collections.abc import Callable

from k2remos.emissions.imported.plain import Imported
from k2remos.emissions.imported.remos import ImportedRemos
from k2remos.emissions.imported.retrained import Retrained
from k2remos.emissions.method import Method, MethodOptions
from k2remos.emissions.noise.ipm import Ipm
from k2remos.emissions.noise.sfe import Nss, Sfe
from k2remos.emissions.plain import Plain
from k2remos.emissions.remos.two_pass import remos_for
from k2remos.errors import require
from k2remos.models.acoustic import AcousticModel
from k2remos.models.kaldi import KaldiModel

METHODS: dict[str, Callable[[AcousticModel, MethodOptions], Method]] = {
    "plain": Plain,
    "remos": remos_for,
    "ipm": Ipm,
    "sfe": Sfe,
    "nss": Nss,
}
IMPORTED_METHODS: dict[str, Callable[[KaldiModel, MethodOptions], Method]] = {
    "plain": lambda kaldi, options: (Retrained if kaldi.retrained else Imported)(kaldi, options),
    "remos": ImportedRemos,
}


def build_method(model: AcousticModel | KaldiModel, options: MethodOptions) -> Method:
    if isinstance(model, AcousticModel):
        return METHODS[options.name](model, options)
    name = options.name
    require(name in IMPORTED_METHODS, f"--method {name} isn't for an imported model")
    return IMPORTED_METHODS[name](model, options)
