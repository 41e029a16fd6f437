import sys

from hmmpetsc.cli import main

sys.exit(main())
