from coreg.cli.main import main

raise SystemExit(main())
