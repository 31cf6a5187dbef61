"""`python -m safe_cbf_ros` is `safe-cbf`."""

from .cli import main

raise SystemExit(main())
