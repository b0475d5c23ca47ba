"""``python -m pandapower_scopf`` is the ``pandapower-scopf`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
