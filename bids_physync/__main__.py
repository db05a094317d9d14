import sys

from bids_physync.cli import main

if __name__ == "__main__":
    sys.exit(main())
