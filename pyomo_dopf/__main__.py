"""`python -m pyomo_dopf` is `dopf`."""

from pyomo_dopf.cli import main

raise SystemExit(main())
