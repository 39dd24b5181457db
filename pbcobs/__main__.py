"""``python -m pbcobs``."""

import sys

from pbcobs.cli import main

if __name__ == "__main__":
    sys.exit(main())
