"""`python -m skf_ros.cli` is the `skf` command."""

import sys

from skf_ros.cli import main

sys.exit(main())
