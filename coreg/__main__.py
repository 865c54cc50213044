from coreg.cli.main import program

raise SystemExit(program())
