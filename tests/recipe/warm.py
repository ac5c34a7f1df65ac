"""A stand-in for `python` that has imported torch, lhotse and k2remos already.

The recipe runs dozens of commands, and on a tiny corpus their imports take most of the time.
`warm.py serve SOCKET` imports once, and forks a process for each `warm.py run SOCKET ARGUMENTS`.
"""

import json
import os
import socket
import sys


def serve(server):
    import runpy
    import signal
    import traceback

    import k2remos

    for name in k2remos.__all__:
        getattr(k2remos, name)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    server.listen()
    print("ready", flush=True)
    while True:
        with server.accept()[0] as client:
            if os.fork():
                continue
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            message, streams, *_ = socket.recv_fds(client, 1 << 16, 3)
            for number, stream in enumerate(streams):
                os.dup2(stream, number)
            folder, *arguments = json.loads(message)
            os.chdir(folder)
            status = 0
            try:
                if arguments[0] == "-m":
                    sys.argv = arguments[1:]
                    runpy.run_module(arguments[1], run_name="__main__")
                else:
                    sys.argv, sys.path[0] = arguments, os.path.dirname(arguments[0])  # noqa: PTH120
                    runpy.run_path(arguments[0], run_name="__main__")
            except SystemExit as stop:
                status = int(bool(stop.code))
                if isinstance(stop.code, str):
                    print(stop.code, file=sys.stderr)
            except BaseException:
                status = 1
                traceback.print_exc()
            sys.stdout.flush()
            sys.stderr.flush()
            client.send(bytes([status]))
            os._exit(0)


if __name__ == "__main__":
    mode, address, *command = sys.argv[1:]
    with socket.socket(socket.AF_UNIX) as connection:
        if mode == "serve":
            connection.bind(address)
            serve(connection)
        connection.connect(address)
        socket.send_fds(connection, [json.dumps([os.getcwd(), *command]).encode()], [0, 1, 2])  # noqa: PTH109
        sys.exit(connection.recv(1) != b"\0")
