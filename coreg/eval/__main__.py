from coreg.cli.evaluate import main

raise SystemExit(main())
