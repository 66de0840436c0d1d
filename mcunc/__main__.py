from mcunc.app.cli.main import main

raise SystemExit(main())
