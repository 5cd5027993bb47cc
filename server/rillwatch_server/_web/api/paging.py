"""Lists in pages. A page starts after a row, not at an offset, so the last is as quick as the first."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal
from urllib.parse import quote, urlencode

from fastapi import Depends, HTTPException, Query, Request
from pydantic import AwareDatetime
from sqlalchemy import Select, tuple_
from sqlalchemy.orm import InstrumentedAttribute, Session


@dataclass
class _Paging:
    request: Request
    limit: Annotated[int | None, Query(ge=1, le=1000)] = None
    after: Annotated[str | None, Query(max_length=100)] = None
    order: Literal["oldest", "newest"] = "oldest"
    since: AwareDatetime | None = None
    until: AwareDatetime | None = None

    def rows(
        self, session: Session, query: Select[Any], time: InstrumentedAttribute[datetime], usual: int = 100
    ) -> tuple[Sequence[Any], str | None]:
        """One page of the query in the order of `time`, and the path of the next."""
        limit = self.limit or usual
        key, backwards = (time, time.class_.id), self.order == "newest"
        if self.since:
            query = query.where(time >= self.since)
        if self.until:
            query = query.where(time < self.until)
        if self.after:
            place, cursor = tuple_(*key), tuple_(*_cursor(self.after))
            query = query.where(place < cursor if backwards else place > cursor)
        ordered = query.order_by(*(column.desc() if backwards else column for column in key))
        rows = session.scalars(ordered.limit(limit + 1)).all()
        if len(rows) <= limit:
            return rows, None
        last = rows[limit - 1]
        after = f"{getattr(last, time.key).isoformat()}_{last.id}"
        path = quote(self.request.scope["path"])
        return rows[:limit], f"{path}?{urlencode({**self.request.query_params, 'after': after})}"


def _cursor(text: str) -> tuple[Any, Any]:
    time, _, key = text.partition("_")
    try:
        if not 0 <= int(key) < 2**63:
            raise ValueError
        return datetime.fromisoformat(time), int(key)
    except ValueError:
        raise HTTPException(422, "'after' must come from the 'next' of an earlier page.") from None


Paging = Annotated[_Paging, Depends(_Paging)]
