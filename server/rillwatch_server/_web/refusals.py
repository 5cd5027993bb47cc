"""Turns whatever went wrong into a status and one sentence: JSON for programs, a page for people."""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from sqlalchemy.exc import DataError, OperationalError
from starlette.exceptions import HTTPException

from rillwatch_config import first_fault
from rillwatch_server._access.passwords import WINDOW, TooManyAttemptsError
from rillwatch_server._errors import RefusedError
from rillwatch_server._store.files import StoreError
from rillwatch_server._web.rendering import from_script, page, without_scratch
from rillwatch_server._web.wording import as_sentence
from rillwatch_surface import InputError

DATABASE_AWAY = HTTPException(503, "The database does not answer.")
_TITLES = {401: "Signed out", 403: "Not allowed", 404: "Not found", 413: "Too large", 503: "Not available"}


def is_api(request: Request) -> bool:
    return request.scope["path"].split("/")[1:2] in (["api"], ["healthz"])


def refusal(request: Request, error: Exception) -> Response:
    known = as_http(error)
    # A person who follows a link to a download is at an address of the API too.
    in_a_tab = (
        request.headers.get("accept", "").startswith("text/html") and "authorization" not in request.headers
    )
    if (is_api(request) and not in_a_tab) or from_script(request):
        return JSONResponse(
            {"detail": without_scratch(request, known.detail)}, known.status_code, known.headers
        )
    title = _TITLES.get(known.status_code, "That did not work")
    response = page(request, "refusal.html", known.status_code, title=title, detail=known.detail)
    response.headers.update(known.headers or {})
    return response


def as_http(error: Exception) -> HTTPException:
    match error:
        case HTTPException():
            return error
        case TooManyAttemptsError():
            return HTTPException(429, as_sentence(str(error)), {"Retry-After": str(WINDOW.seconds)})
        case RefusedError():
            return HTTPException(422, as_sentence(str(error)))
        case InputError():
            return HTTPException(422, (str if error.file else as_sentence)(str(error.worded())))
        case RequestValidationError():
            first = first_fault(error.errors())
            name = next((part for part in reversed(first.place) if isinstance(part, str)), "request")
            return HTTPException(422, f"{name[:80]}: {first.cause}".encode(errors="replace").decode())
        case OperationalError():
            return DATABASE_AWAY
        case StoreError():
            return HTTPException(503, "The file store is away or full. Try again later.")
        case FileNotFoundError():
            return HTTPException(404, "A file is missing from the store.")
    return HTTPException(422, "A value is out of range, or holds a character that cannot be stored.")


def handle_refusals(app: FastAPI) -> None:
    ours = HTTPException, RefusedError, InputError, RequestValidationError
    for kind in (*ours, OperationalError, StoreError, FileNotFoundError, DataError, OverflowError):
        app.add_exception_handler(kind, refusal)
