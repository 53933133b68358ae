import sys

from otdgen.cli import main

if __name__ == "__main__":
    sys.exit(main())
