"""Log-mel frames, the transforms over them, and interference estimates."""
