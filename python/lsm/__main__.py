"""`python -m lsm` is the `lsm` command."""

import sys

from lsm._cli import main

if __name__ == "__main__":
    sys.exit(main())
