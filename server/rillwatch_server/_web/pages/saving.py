"""Ends a form that changes a site: with what it would do, or with the news that it is done."""

from fastapi import Request, Response

from rillwatch_server._web.drawing.plan import plan_of
from rillwatch_server._web.paths import rig_path
from rillwatch_server._web.rendering import done, from_script, page
from rillwatch_server._web.site_edits import Editor
from rillwatch_server._web.site_uploads import Proposal

_NEWS_CHARACTERS = 600  # the news travels in a cookie


def preview_page(request: Request, proposal: Proposal | None, count: int | None = None) -> Response:
    """What would be saved, and how many epochs that would change. The script shows it within the form."""
    site = proposal.site if proposal and proposal.has_control else None
    readings = proposal.readings if proposal else ()
    return page(
        request, "preview.html", readings=readings, site=site, plan=site and plan_of(site), count=count
    )


def saved_news(news: str, count: int) -> str:
    return f"{news} {count or 'No'} {'epochs are' if count > 1 else 'epoch is'} measured again."


def with_warnings(request: Request, news: str, proposal: Proposal) -> str:
    """A browser without the script has had no preview."""
    warnings = "" if from_script(request) else "".join(f" {warning}." for warning in proposal.warnings)
    return news + (warnings if len(warnings) <= _NEWS_CHARACTERS else f"{warnings[:_NEWS_CHARACTERS]}…")


def concluded(
    request: Request,
    editor: Editor,
    path: str,
    news: str,
    preview: bool = False,
    proposal: Proposal | None = None,
) -> Response:
    """`path` is that of the next page, after the rig's own."""
    if preview:
        return preview_page(request, proposal, editor.count())
    news = saved_news(news, editor.save())
    return done(
        request, rig_path(editor.rig) + path, with_warnings(request, news, proposal) if proposal else news
    )
