"""Synthesise speech with libespeak-ng, in a separate process: `python espeak.py < orders.json`.

The input is a list of orders, each with a `voice`, `text`, `speed`, `pitch` and output `path`.

The library is GPL software, and keeps hidden state between calls. In a separate process it stays
out of users' programs, and the same orders always give the same samples.
"""

import ctypes
import json
import sys
import wave

import espeakng_loader

_SYNCHRONOUS, _RATE, _VOLUME, _PITCH, _UTF8, _END_PAUSE = 2, 1, 2, 3, 1, 0x1000


def main() -> None:
    library = ctypes.CDLL(espeakng_loader.get_library_path())
    rate = library.espeak_Initialize(_SYNCHRONOUS, 0, espeakng_loader.get_data_path().encode(), 0)
    library.espeak_ng_SetRandSeed(ctypes.c_long(1))
    chunks: list[bytes] = []

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
    def receive(samples: int | None, count: int, events: int) -> int:
        if samples:
            chunks.append(ctypes.string_at(samples, 2 * count))
        return 0

    library.espeak_SetSynthCallback(receive)
    for order in json.load(sys.stdin):
        if library.espeak_SetVoiceByName(order["voice"].encode()):
            sys.exit(f"espeak-ng has no voice {order['voice']}")
        for parameter, value in (_RATE, order["speed"]), (_PITCH, order["pitch"]), (_VOLUME, 50):
            library.espeak_SetParameter(parameter, value, 0)
        text = order["text"].encode()
        size = ctypes.c_size_t(len(text) + 1)
        library.espeak_Synth(text, size, 0, 1, 0, _UTF8 | _END_PAUSE, None, None)
        with wave.open(order["path"], "wb") as file:
            file.setparams((1, 2, rate, 0, "NONE", ""))
            file.writeframes(b"".join(chunks))
        chunks.clear()


if __name__ == "__main__":
    main()
