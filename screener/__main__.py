"""Makes `python -m screener` do what the `screener` command does. The Slurm batch scripts start it this way."""

from screener.cli.main import main

raise SystemExit(main())
