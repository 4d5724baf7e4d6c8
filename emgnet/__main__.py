import sys

from emgnet.cli import main
from emgnet.config.guard import lend_working_directory

if __name__ == "__main__":
    if not sys.flags.safe_path:  # else `python -m` has not put it on the path
        lend_working_directory(started_by_emgnet=True)
    sys.exit(main())
