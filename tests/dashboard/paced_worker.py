"""`rankfill worker` whose real fits go only as far as the step number in the file named by LAST_STEP."""

import os
import time
from pathlib import Path

import solver
from service.cli.main import main
from service.worker.watchdog import Watchdog
from solver.report import Step

real_fit = solver.fit


def paced_fit(*arguments, on_step=None, **keywords):
    def step_and_wait(step):
        on_step(step)
        while step.iteration >= int(Path(os.environ["LAST_STEP"]).read_text() or 0):
            time.sleep(0.2)
            # Reporting is how a fit learns that it has been cancelled.
            on_step(Step(step.stage, step.iteration, step.fraction))

    is_job = isinstance(getattr(on_step, "__self__", None), Watchdog)
    return real_fit(*arguments, on_step=step_and_wait if is_job else on_step, **keywords)


if __name__ == "__main__":
    solver.fit = paced_fit
    main()
