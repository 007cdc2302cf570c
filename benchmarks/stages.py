"""Run the command line, and end with a line of the seconds that it spent in each stage, by sampling its stack."""

import json
import sys
import threading
import time
import traceback

# The first stage that has one of its marks anywhere in the stack counts.
STAGES = {
    "imports": ("importlib._bootstrap",),
    "compiling": ("jax/_src/compiler.py", "interpreters/partial_eval.py", "interpreters/mlir.py"),
    "report": ("hydrojax/report/", "results/assessment.py"),
    "compiled runs": ("engine/members.py:__call__", "api.py:device_get", "engine/programs.py:from_host"),
    "method": ("hydrojax/methods/", "forecasting/history.py"),
    "other": ("",),
}


def watch(thread, spent):
    last = time.perf_counter()
    while thread.is_alive():
        time.sleep(0.02)
        frames = traceback.walk_stack(sys._current_frames()[thread.ident])
        stack = " ".join(f"{frame.f_code.co_filename}:{frame.f_code.co_name}" for frame, _ in frames)
        stage, now = (
            next(name for name, marks in STAGES.items() if any(mark in stack for mark in marks)),
            time.perf_counter(),
        )
        spent[stage], last = spent[stage] + now - last, now


if __name__ == "__main__":
    spent = dict.fromkeys(STAGES, 0.0)
    threading.Thread(target=watch, args=(threading.main_thread(), spent), daemon=True).start()
    from hydrojax.cli import main

    try:
        main()
    finally:
        print(json.dumps(spent))
