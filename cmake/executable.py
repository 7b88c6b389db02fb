#!/usr/bin/env python3
"""Run the ros_locpower executable that this file is named after."""

import sys
from pathlib import Path

from ros_locpower._executables import run

run(Path(sys.argv[0]).name)
