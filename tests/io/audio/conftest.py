import shutil

import pytest
import soundfile

from tests.helpers import RATE
from tests.io.audio.media import SOUND, ffmpeg


@pytest.fixture(scope="session")
def _made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("media")
    soundfile.write(folder / "sound.wav", SOUND, RATE)
    return folder, {}


@pytest.fixture
def make(_made, tmp_path, skip):
    """Encode `SOUND` with FFmpeg's options, which end in a file name. Each test gets a copy."""
    if not shutil.which("ffmpeg"):
        skip("FFmpeg's programs are not installed")
    folder, files = _made

    def make(making):
        *options, name = making.split(" ")
        if making not in files:
            path = folder / f"{len(files)}-{name}"
            if name == "piped":
                path.write_bytes(ffmpeg(f"-i {folder}/sound.wav {' '.join(options)} -"))
            else:
                ffmpeg(f"-i {folder}/sound.wav {' '.join(options)} {path}")
            files[making] = path
        return shutil.copyfile(files[making], tmp_path / name)

    return make
