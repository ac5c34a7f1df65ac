"""A public path: importing it registers the lhotse extractor `k2remos-enhanced`."""

from k2remos.frontend.remos_extractor import EnhancedExtractor, EnhancedExtractorConfig

__all__ = ["EnhancedExtractor", "EnhancedExtractorConfig"]
