from densiflow_cli.main import main

main()
