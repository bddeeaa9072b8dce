"""`rankfill worker` with fits that last as long as a test needs them to.

A fit keeps taking steps for as long as the file named by GATE exists, and then runs the real solver.
"""

import os
import time
from pathlib import Path

import solver
from service.cli.main import main
from service.worker.watchdog import Watchdog
from solver.report import Step

real_fit = solver.fit


def gated_fit(*arguments, on_step=None, **keywords):
    iteration = 0
    while isinstance(getattr(on_step, "__self__", None), Watchdog) and Path(os.environ["GATE"]).exists():
        iteration += 1
        on_step(Step("gated", iteration, 0.0))
        time.sleep(0.02)
    return real_fit(*arguments, on_step=on_step, **keywords)


if __name__ == "__main__":
    solver.fit = gated_fit
    main()
