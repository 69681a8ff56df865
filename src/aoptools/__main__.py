"""`python -m aoptools` is the `aoptools` command."""

import sys

from aoptools.cli import main

sys.exit(main())
