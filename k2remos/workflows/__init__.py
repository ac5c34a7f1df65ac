"""The public functions, such as `train`, `decode` and `enhance`, each in a file of its own."""
