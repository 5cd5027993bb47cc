"""An S3-compatible server on loopback, and the settings that reach it and nothing else."""

import json
import logging
import os
from contextlib import contextmanager
from unittest import mock

import httpx
from moto.server import ThreadedMotoServer
from werkzeug import Request, Response

SECRET = "not-a-real-secret"
# Nothing of the user's own AWS set-up is read.
_ENVIRONMENT = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
}


def _as_other_than_aws(moto):
    """It lacks the newer checksums, and deletes nothing named "held". A bulk delete fails with a 200."""

    @Request.application
    def answer(request):
        if "delete" in request.args:
            return Response("<DeleteResult><Error><Code>AccessDenied</Code></Error></DeleteResult>")
        if any("checksum" in name.lower() or "trailer" in name.lower() for name, _ in request.headers):
            return Response("<Error><Code>NotImplemented</Code></Error>", 501)
        if request.method == "DELETE" and "held" in request.path:
            return Response("<Error><Code>AccessDenied</Code></Error>", 403)
        return moto

    return answer


@contextmanager
def s3_bucket():
    """Gives the server's settings for a new bucket."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    with mock.patch.dict(os.environ, _ENVIRONMENT):
        server.start()
        server._server.app = _as_other_than_aws(server._server.app)
        try:
            endpoint, bucket = (
                f"http://127.0.0.1:{server.get_host_and_port()[1]}",
                f"soil-{os.urandom(4).hex()}",
            )
            httpx.put(f"{endpoint}/{bucket}", trust_env=False).raise_for_status()
            options = {"endpoint_url": endpoint, "key": "rillwatch", "secret": SECRET}
            options["client_kwargs"] = {"region_name": "us-east-1"}
            yield {"store_url": f"s3://{bucket}/rillwatch", "store_options": options}
        finally:
            server.stop()


def as_variables(settings):
    """The environment of a process that is to have these settings."""
    ours = {
        f"RILLWATCH_{name.upper()}": value if isinstance(value, str) else json.dumps(value)
        for name, value in settings.items()
    }
    return os.environ | ours
