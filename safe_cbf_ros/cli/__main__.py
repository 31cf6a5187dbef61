"""`python -m safe_cbf_ros.cli` is `safe-cbf`."""

from . import main

raise SystemExit(main())
