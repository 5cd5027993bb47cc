"""The kinds of field that forms share."""

from typing import Annotated

from fastapi import Depends, File, Form, Request, UploadFile

Text = Annotated[str, Form()]
Ticked = Annotated[bool, Form()]
Preview = Annotated[bool, Form(description="Only say how the files are read, and store nothing.")]
Since = Annotated[
    str | None, Form(description="From when it holds. Without it, what holds now is corrected.")
]
Files = Annotated[list[UploadFile], File()]
SomeFiles = Annotated[list[UploadFile], File(default_factory=list)]
Hours = Annotated[float, Form(ge=0, le=8784)]


async def _typed(request: Request) -> dict[str, str]:
    form = await request.form()
    return {
        name: value.strip() for name, value in form.items() if isinstance(value, str) and name != "form_key"
    }


Typed = Annotated[dict[str, str], Depends(_typed)]  # every text field, for forms that are made from a list
