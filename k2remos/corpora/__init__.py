"""Speech corpora, turned into lhotse manifests."""
