"""What the pages and the API share for hand-held plots: their control, and their surveys' files."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

from fastapi import Depends, Form

from rillwatch_server._campaigns.days import at_site
from rillwatch_server._database import Epoch, Rig
from rillwatch_server._epochs.surveys import Uploaded, add_survey, add_visits
from rillwatch_server._rigs.register import check_name, create_rig
from rillwatch_server._web.dependencies import Db, Scratch, Technician, TheBackend, TheRig
from rillwatch_server._web.pages.forms import Files, Preview, Since, SomeFiles, Typed
from rillwatch_server._web.site_edits import TheEditor
from rillwatch_server._web.site_uploads import Proposal, sent_files, typed_settings, with_control
from rillwatch_server._web.uploads import by_own_names, save_upload, was_chosen
from rillwatch_surface import Settings, Site


@dataclass(frozen=True)
class SentControl:
    """`plot` is None if only a preview was asked for, and nothing is stored."""

    proposal: Proposal
    plot: Rig | None = None
    measured_again: int | None = None


def _new_plot(
    caller: Technician,
    session: Db,
    backend: TheBackend,
    scratch: Scratch,
    typed: Typed,
    name: Annotated[str, Form()],
    control: SomeFiles,
    preview: Preview = False,
) -> SentControl:
    check_name(name := name.strip())
    chosen = {key: value for key, value in typed_settings(typed).items() if value is not None}
    proposal = with_control(
        Site(settings=Settings(name=name)), scratch, sent_files(control, scratch), typed, chosen
    )
    if preview:
        return SentControl(proposal)
    plot = create_rig(backend, session, name, proposal.site, caller.name)
    plot.hand_held = True
    return SentControl(proposal, plot)


def _new_control(
    editor: TheEditor,
    scratch: Scratch,
    typed: Typed,
    control: SomeFiles,
    since: Since = None,
    preview: Preview = False,
) -> SentControl:
    files = sent_files(control, scratch)
    proposal = editor.upload(since, lambda site: with_control(site, scratch, files, typed))
    return (
        SentControl(proposal, None, editor.count())
        if preview
        else SentControl(proposal, editor.rig, editor.save())
    )


class SurveyUpload:
    """The files of a request, ready to become surveys or to join one."""

    def __init__(
        self,
        caller: Technician,
        rig: TheRig,
        session: Db,
        backend: TheBackend,
        scratch: Scratch,
        photos: Files,
        time: Annotated[datetime | None, Form()] = None,
    ) -> None:
        self._context, self._scratch, self._author = (backend, session, rig), scratch, caller.name
        self._sent, self._time = [file for file in photos if was_chosen(file)], time and at_site(time, rig)

    def add(self, to: Epoch | None = None) -> list[Uploaded]:
        files = [save_upload(file, self._scratch) for file in self._sent]
        with by_own_names(self._scratch):
            if to is None:
                return add_visits(*self._context, files, self._scratch, self._author, self._time)
            return [add_survey(*self._context, files, self._scratch, self._author, time=self._time, to=to)]


NewPlot = Annotated[SentControl, Depends(_new_plot, scope="function")]
NewControl = Annotated[SentControl, Depends(_new_control, scope="function")]
SentSurvey = Annotated[SurveyUpload, Depends(scope="function")]
