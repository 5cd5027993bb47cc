"""Our two cookies: the login, and a sentence for the next page to show."""

from urllib.parse import quote, urlsplit

from fastapi import Request, Response

LOGIN, NEWS = "rillwatch", "rillwatch_news"


def is_https(request: Request) -> bool:
    """Also behind a proxy that does not say so, if the request names the public address."""
    public = urlsplit(request.app.state.backend.settings.public_url or "")
    through_proxy = public.scheme == "https" and request.headers.get("host") == public.netloc
    return request.scope["scheme"] == "https" or through_proxy


def set_cookie(request: Request, response: Response, name: str, value: str, seconds: float) -> None:
    # Lax, because a link in a notice must open signed in.
    value, secure = quote(value, safe=""), is_https(request)
    response.set_cookie(name, value, int(seconds), secure=secure, httponly=True, samesite="lax")
