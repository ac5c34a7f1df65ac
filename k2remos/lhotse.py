"""Import this module, and lhotse can load every transform and extractor that k2remos stores.

lhotse has no plugin discovery: it knows a name in a manifest or a YAML file only after the class
of that name has been imported.
"""

import k2remos.features.extractor
import k2remos.frontend.for_lhotse
import k2remos.frontend.remos_extractor
import k2remos.frontend.transform
import k2remos.simulation.transform  # noqa: F401
