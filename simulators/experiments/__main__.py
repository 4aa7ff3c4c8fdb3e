"""``python -m simulators.experiments``."""

import sys

from streamrec.errors import InputError, require

if __name__ == "__main__":
    try:
        require("matplotlib", "plot", "Rerunning the experiments")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)

    from simulators.experiments.runner import main

    sys.exit(main())
