"""Audio, Kaldi data dirs and tables, lhotse manifests and our own file format."""
