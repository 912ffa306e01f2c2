"""`python -m screener`."""

from screener.cli.main import main

raise SystemExit(main())
