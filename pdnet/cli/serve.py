"""pdnet serve"""

import logging
import socket
from typing import Any

from pdnet.errors import PdnetError, import_extra, is_light
from pdnet.inference.predictor import load_model
from pdnet.settings import from_config
from pdnet.workflows.inputs import estimator_in
from pdnet.workflows.options import ServeOptions

log = logging.getLogger(__name__)


def run(config: dict[str, Any]) -> None:
    uvicorn, _ = import_extra("uvicorn", "web"), import_extra("fastapi", "web")
    from pdnet.web.app import LOOPBACK, Limits, create_app
    from pdnet.web.assessment import NO_HEATMAPS

    options = from_config(ServeOptions, config)
    host, app = (
        options.host,
        create_app(load_model(options.model, "cpu"), from_config(Limits, config), estimator_in(config)),
    )
    if is_light():
        log.warning("Warning: %s", NO_HEATMAPS)
    if host not in LOOPBACK:
        log.warning("Warning: %s is not loopback, and this server has no login or encryption.", host)
    try:
        listener = socket.create_server(
            (host, config["port"]), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, OverflowError, TypeError) as error:
        raise PdnetError(f"cannot listen on {host}, port {config['port']} ({error}); choose another port=") from None
    address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    print(f"For research only. Open {address} ; Ctrl-C stops it.", flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
