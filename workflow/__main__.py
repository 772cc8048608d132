"""`python -m workflow` is `dmc`, for scripts that must name their interpreter."""

import sys

from workflow.cli import main

sys.exit(main())
