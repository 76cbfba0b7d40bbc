"""Start the web page's server."""

import logging
import socket
from pathlib import Path
from typing import Any

from pdnet.commands.inputs import estimator_in
from pdnet.commands.predictor import load_head
from pdnet.errors import PdnetError, import_extra, is_light
from pdnet.settings import from_config, settings

log = logging.getLogger(__name__)


@settings
class ServeOptions:
    model: Path
    host: str


def serve(config: dict[str, Any]) -> None:
    uvicorn = import_extra("uvicorn", "web")
    import_extra("fastapi", "web")
    from pdnet.web.app import LOOPBACK, Limits, create_app
    from pdnet.web.assessment import NO_HEATMAPS

    options = from_config(ServeOptions, config)
    host = options.host
    port = config["port"]
    app = create_app(load_head(options.model, device="cpu"), from_config(Limits, config), estimator_in(config))
    if is_light():
        log.warning("Warning: %s", NO_HEATMAPS)
    if host not in LOOPBACK:
        log.warning("Warning: %s is not loopback, and this server has no login or encryption.", host)
    is_ipv6 = ":" in host
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if is_ipv6 else socket.AF_INET)
    except (OSError, OverflowError, TypeError) as error:
        raise PdnetError(f"cannot listen on {host}, port {port} ({error}); choose another port=") from None
    url_host = f"[{host}]" if is_ipv6 else host
    print(f"For research only. Open http://{url_host}:{listener.getsockname()[1]} ; Ctrl-C stops it.", flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="warning")).run([listener])
