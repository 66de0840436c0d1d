from mcunc.cli.main import main

raise SystemExit(main())
