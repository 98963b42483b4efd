"""Compile time, overruns of the time limit, and the answer to Ctrl-C.

Usage: python benchmarks/responsiveness.py DATA_FOLDER
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

from reporting import markdown, timed

from bamlearn import BooleanAttributeModel, Profile, read_preferences

FIRST_FIT = """
import sys, time, warnings, bamlearn
warnings.simplefilter("ignore")
profile, seconds = bamlearn.read_preferences(sys.argv[1]), []
for _ in range(2):
    started = time.perf_counter()
    bamlearn.BooleanAttributeModel(max_iter=2, time_limit=None, random_state=0).fit(profile)
    seconds.append(time.perf_counter() - started)
print(seconds[0] - seconds[1])
"""


def compile_seconds(path: Path) -> float:
    """Return how much longer a fit takes with an empty cache than once compiled."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        return float(
            subprocess.check_output([sys.executable, "-c", FIRST_FIT, path], env=environment)
        )


def overrun(profile: Profile, limit: float) -> float:
    model = BooleanAttributeModel(time_limit=limit, n_jobs=2, random_state=0)
    return timed(lambda: model.fit(profile))[1] - limit


def ctrl_c_delay(profile: Profile, after: float) -> float:
    timer = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT))
    started = time.perf_counter()
    try:
        timer.start()
        BooleanAttributeModel(time_limit=None, n_jobs=2, random_state=0).fit(profile)
        timer.cancel()
    except KeyboardInterrupt:
        return time.perf_counter() - started - after
    return 0.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data / "preflib"
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rows = [["compiling in the first fit", f"{compile_seconds(folder / '00009-00000001.soc'):.1f}"]]
    profiles = {path.name: read_preferences(path) for path in sorted(folder.glob("0*"))}
    BooleanAttributeModel(max_iter=2, time_limit=None).fit(profiles["00009-00000001.soc"])
    for title, measure, seconds in (
        ("longest overrun of a limit of", overrun, 0.2),
        ("longest overrun of a limit of", overrun, 2),
        ("slowest answer to Ctrl-C after", ctrl_c_delay, 2),
    ):
        worst, name = max((measure(profile, seconds), name) for name, profile in profiles.items())
        rows.append([f"{title} {seconds} s ({name})", f"{worst:.2f}"])
    print(markdown(["what", "seconds"], rows))


if __name__ == "__main__":
    main()
