"""Front ends: what turns an utterance into drier audio, and how lhotse reaches them."""
