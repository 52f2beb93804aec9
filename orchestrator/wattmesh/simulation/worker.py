"""A worker process: it holds one Street, and carries out the calls that arrive on a socket."""

import os
import sys
import threading
import traceback
from multiprocessing.connection import Connection

from wattmesh_agent.errors import WattmeshError


def _leave_with_parent() -> None:
    """Standard input closes when the parent ends, however it ends and whatever this process is doing."""
    os.read(0, 1)
    os._exit(0)


def main() -> None:
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    from wattmesh.simulation.street import Street

    street, parent = Street(), Connection(int(sys.argv[1]))
    try:
        while True:
            method, args = parent.recv()
            try:
                reply = getattr(street, method)(*args)
            except WattmeshError as error:
                reply = WattmeshError(str(error))
            except Exception:
                reply = RuntimeError(f"a worker failed:\n{traceback.format_exc()}")
            parent.send(reply)
    except (EOFError, OSError):
        os._exit(0)


if __name__ == "__main__":
    main()
