"""What Prometheus scrapes."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from rillwatch_server._health.metrics import metrics_text
from rillwatch_server._web.dependencies import Db, TheBackend

router = APIRouter()


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(session: Db, backend: TheBackend) -> Response:
    return Response(metrics_text(backend, session), media_type=CONTENT_TYPE_LATEST)
