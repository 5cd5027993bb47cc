"""What happens to disks. Tests may run as root, whom no file mode stops, and have no right to mount."""

import errno
import os
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT


@contextmanager
def unmounted(folder):
    """An empty mount point is left. What is written into it is hidden afterwards."""
    disk = folder.rename(folder.with_name(f"{folder.name}.disk"))
    folder.mkdir()
    try:
        yield
    finally:
        folder.rename(folder.with_name(f"{folder.name}.hidden-{os.urandom(4).hex()}"))
        disk.rename(folder)


@contextmanager
def read_only(folder):
    """As after the kernel has met an error on it. It holds for this process."""

    def refusing(name, changes):
        real = getattr(os, name)

        def call(*arguments, **options):
            if (path := changes(*arguments)) and Path(os.fsdecode(path)).is_relative_to(folder):
                raise OSError(errno.EROFS, os.strerror(errno.EROFS), os.fsdecode(path))
            return real(*arguments, **options)

        return mock.patch.object(os, name, call)

    with ExitStack() as stack:
        stack.enter_context(refusing("open", lambda path, flags, *_: flags & _WRITING and path))
        stack.enter_context(refusing("mkdir", lambda path, *_: not Path(path).exists() and path))
        stack.enter_context(refusing("replace", lambda _, target: target))
        stack.enter_context(refusing("unlink", lambda path: path))
        yield
