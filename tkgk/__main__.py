"""python -m tkgk"""

from ._apps.cli import main

raise SystemExit(main())
