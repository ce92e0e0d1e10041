"""Keeping two runs out of one folder, where the file system can."""

import errno
from typing import BinaryIO

from protocol.errors import InputError

_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)


def lock(file: BinaryIO, name: str) -> None:
    """Until the file is closed. It must be open for writing, or NFS would refuse."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"{name} is in use by a run that is still going") from None
    except ImportError:  # Windows
        pass
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
