"""``python -m distglm``."""

import sys

from distglm.cli import main

sys.exit(main())
