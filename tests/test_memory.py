import subprocess
import sys

UNDER_A_CAP = """
import resource
from service.limits import Limits
from service.memory import check_memory

resource.setrlimit(resource.RLIMIT_DATA, (300_000_000, resource.getrlimit(resource.RLIMIT_DATA)[1]))
check_memory(200_000_000, Limits(), "wait")
check_memory(400_000_000, Limits(max_fit_memory_bytes=500_000_000), "wait")
print("both were allowed")
check_memory(400_000_000, Limits(), "wait")
"""


def test_without_a_set_limit_a_fit_is_held_to_what_the_process_may_use():
    result = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True)
    assert result.stdout == "both were allowed\n"
    assert "needs about 400.0 MB of memory, over the limit of 300.0 MB" in result.stderr
