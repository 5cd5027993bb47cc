"""The kinds of field that forms share."""

from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import Depends, Form, Request

from rillwatch_server._database import Rig

Text = Annotated[str, Form()]
Ticked = Annotated[bool, Form()]
Hours = Annotated[float, Form(ge=0, le=8784)]


async def _typed(request: Request) -> dict[str, str]:
    form = await request.form()
    return {
        name: value.strip() for name, value in form.items() if isinstance(value, str) and name != "form_key"
    }


Typed = Annotated[dict[str, str], Depends(_typed)]  # every text field, for forms that are made from a list


def at_site(time: datetime, rig: Rig) -> datetime:
    """A form's time has no zone, and means the site's."""
    return time if time.tzinfo else time.replace(tzinfo=ZoneInfo(rig.timezone))
