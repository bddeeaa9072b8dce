"""A real nginx on loopback, which serves an API under a sub-path."""

import shutil
from contextlib import contextmanager, suppress

import httpx
import pytest

from tests.support.processes import PATIENCE, Process, free_port, wait_for

_CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log off;
    client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
    server {{
        listen 127.0.0.1:{port};
        proxy_redirect off;
        {headers}
        location {root}/ {{ proxy_pass {upstream}/; }}
        # Like Traefik and others, and unlike nginx by default, add no slash.
        location = {root} {{ proxy_pass {upstream}/; }}
        location / {{ return 404; }}
    }}
}}
"""


@contextmanager
def nginx(api, directory, headers=""):
    """Yields a client of the proxy's own root. Unless `headers` say otherwise, nginx replaces Host."""
    program = shutil.which("nginx") or shutil.which("/usr/sbin/nginx") or pytest.skip("needs nginx")
    port, file = free_port(), directory / "nginx.conf"
    root = api.settings["root_path"]
    file.write_text(_CONFIGURATION.format(port=port, headers=headers, root=root, upstream=api.url))

    def answers():
        assert proxy.process.poll() is None, proxy.output
        with suppress(httpx.TransportError):
            return client.get(f"{root}/healthz").is_success

    with (
        Process("-p", directory, "-c", file, "-e", "stderr", program=[program]) as proxy,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=PATIENCE, trust_env=False) as client,
    ):
        wait_for(answers, "nginx")
        yield client
