import subprocess
import sys

SCRIPT = """
import signal, time
from k2remos.cli.main import main

class Finalised:
    def __del__(self):
        {fault}

@main.command()
def work():
    signal.signal(signal.SIGINT, signal.default_int_handler)
    Finalised()
    time.sleep({seconds})
    print("done")

main(["work"])
"""


def run(**details):
    line = sys.executable, "-c", SCRIPT.format(**details)
    return subprocess.run(line, capture_output=True, text=True)


def test_ctrl_c_in_a_finaliser_stops_the_command():
    done = run(fault="signal.raise_signal(signal.SIGINT)", seconds=30)
    assert (done.returncode, done.stdout, done.stderr.strip()) == (1, "", "Aborted!")


def test_another_fault_in_a_finaliser_is_shown_and_stops_nothing():
    done = run(fault="1 / 0", seconds=0.1)
    assert (done.returncode, done.stdout) == (0, "done\n")
    assert "ZeroDivisionError" in done.stderr
