"""``python -m eadams_fem`` is the ``eadams`` command."""

from .cli.main import main

raise SystemExit(main())
