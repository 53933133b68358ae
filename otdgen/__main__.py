import sys

from otdgen.cli import main

sys.exit(main())
